// It asks for huge pages, which saves most of the page faults on a tree the size of Linux.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
fn main() -> std::process::ExitCode {
    refshift::run()
}
