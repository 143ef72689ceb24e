//! What each fuzz target provides: the function to fuzz, and the inputs that libFuzzer starts from.

use std::fs;
use std::path::Path;

use crate::script::SEPARATOR;
use crate::wire::Bytes;

pub struct Target {
    /// Runs one input, and panics if a check fails.
    pub(crate) run: fn(&[u8]),
    pub(crate) seeds: fn() -> Vec<Bytes>,
    /// Returns the entries of libFuzzer's dictionary, which are runs of octets that are worth inserting
    /// whole.
    pub(crate) words: fn() -> Vec<Bytes>,
}

impl Target {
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
