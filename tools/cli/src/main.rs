fn main() -> std::process::ExitCode {
    bumpless::main()
}
