//! The fuzz targets, as a library, so that `cargo test` runs them without libFuzzer too.

#![allow(deprecated)]

// The tests' harness and invariants, of which each user needs only a part.
#[macro_use]
#[path = "../../tests/stages/wire.rs"]
#[allow(dead_code)]
mod wire;
#[path = "../../tests/stages/audit.rs"]
mod audit;
#[path = "../../tests/stages/harness.rs"]
#[allow(dead_code)]
mod harness;
#[path = "../../tests/stages/owners.rs"]
mod owners;
#[path = "../../tests/stages/plant.rs"]
mod plant;
#[path = "../../tests/stages/setup.rs"]
#[allow(dead_code)]
mod setup;

mod app;
mod config;
mod damage;
mod forwarding;
mod ldp;
mod script;
mod streams;
mod supervision;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::Path;

use crate::script::SEPARATOR;
use crate::wire::Bytes;

pub struct Target {
    run: fn(&[u8]),
    seeds: fn() -> Vec<Bytes>,
    /// Runs of octets that are worth inserting whole.
    words: fn() -> Vec<Bytes>,
}

impl Target {
    pub fn named(name: &str) -> Self {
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

    pub fn run(&self, input: &[u8]) {
        (self.run)(input);
    }

    /// Writes `seeds/` and `dictionary` into the folder that `FUZZ_START` names, if it names one.
    pub fn prepare(&self) {
        let Some(folder) = std::env::var_os("FUZZ_START") else { return };
        let seeds = Path::new(&folder).join("seeds");
        fs::create_dir_all(&seeds).unwrap();
        for (index, seed) in (self.seeds)().into_iter().enumerate() {
            fs::write(seeds.join(index.to_string()), seed).unwrap();
        }
        let quoted = |word: Bytes| {
            format!("\"{}\"\n", String::from_iter(word.iter().map(|octet| format!("\\x{octet:02x}"))))
        };
        let words = (self.words)().into_iter().chain([SEPARATOR.to_vec()]);
        fs::write(Path::new(&folder).join("dictionary"), String::from_iter(words.map(quoted))).unwrap();
    }
}

/// Under `cargo fuzz`, a fuzzer. Otherwise a program that runs the files that it is given.
#[macro_export]
macro_rules! main {
    ($name:literal) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(init: $crate::Target::named($name).prepare(), |input: &[u8]| {
            $crate::Target::named($name).run(input)
        });

        #[cfg(not(fuzzing))]
        fn main() {
            for path in std::env::args_os().skip(1) {
                $crate::Target::named($name).run(&std::fs::read(path).expect("a file of input"));
            }
        }
    };
}
