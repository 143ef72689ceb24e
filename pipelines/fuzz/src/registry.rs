//! Finds a fuzz target by its name, and makes a program of it.

use crate::target::Target;
use crate::{config, forwarding, ldp, streams, supervision};

/// Returns the target that has the program `name` in `fuzz_targets/`.
pub fn target_named(name: &str) -> Target {
    match name {
        "config" => config::TARGET,
        "ldp" => ldp::TARGET,
        "supervision" => supervision::TARGET,
        "streams" => streams::TARGET,
        "encap" => forwarding::ENCAP,
        "decap" => forwarding::DECAP,
        "pair" => forwarding::PAIR,
        _ => panic!("there is no target {name:?}"),
    }
}

/// Defines the program of a target. Under `cargo fuzz` that is a fuzzer. Otherwise it runs the target once on
/// each file that its arguments name.
#[macro_export]
macro_rules! main {
    ($name:literal) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(init: $crate::target_named($name).prepare(), |input: &[u8]| {
            $crate::target_named($name).run(input)
        });

        #[cfg(not(fuzzing))]
        fn main() {
            for path in std::env::args_os().skip(1) {
                $crate::target_named($name).run(&std::fs::read(path).expect("a file of input"));
            }
        }
    };
}
