# A counter's uses span files, so batches gain nothing from running side by side.
- id: refshift
  name: refshift check
  description: Fail if a commit touches an atomic reference count that should be a saturating one
  entry: refshift check --pre-commit
  language: rust
  files: \.(c|h|inc|inl|def|[ch]_shipped|[ch]\.in|rs)$|(^|/)Cargo\.toml$
  require_serial: true
- id: refshift-fix
  name: refshift apply
  description: Convert the atomic reference counts that a commit touches
  entry: refshift apply --pre-commit
  language: rust
  files: \.(c|h|inc|inl|def|[ch]_shipped|[ch]\.in|rs)$|(^|/)Cargo\.toml$
  require_serial: true
