fn main() -> std::process::ExitCode {
    refshift::run()
}
