//! The product's own `main`. Cargo builds a binary for a test only from the test's package, and so
//! the tests never meet a stale one.

fn main() -> std::process::ExitCode {
    bumpless::main()
}
