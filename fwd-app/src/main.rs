//! The `pwfwd` program. All of its code is in the `fwd_app` library.

fn main() -> std::process::ExitCode {
    fwd_app::main()
}
