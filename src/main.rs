fn main() -> std::process::ExitCode {
    scrutineer::main()
}
