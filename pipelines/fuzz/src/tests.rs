//! Runs each target on its seeds, and on a few mutations of them that are the same at every run.

use fastrand::Rng;

use crate::target_named;
use crate::wire::*;

fn mutated(mut input: Bytes, words: &[Bytes], random: &mut Rng) -> Bytes {
    for _ in 0..random.usize(1..6) {
        let at = random.usize(..input.len());
        if random.u8(..4) == 0 {
            input = cat![input[..at], words[random.usize(..words.len())], input[at..]];
        } else {
            input[at] = random.u8(..) >> random.u8(..8);
        }
    }
    input
}

fn exercise(name: &str, mutations: usize) {
    let target = target_named(name);
    let (seeds, words, mut random) = ((target.seeds)(), (target.words)(), Rng::with_seed(3985));
    let mutants = seeds.iter().cycle().take(mutations).map(|seed| mutated(seed.clone(), &words, &mut random));
    for input in seeds.iter().cloned().chain(mutants) {
        assert!(std::panic::catch_unwind(|| target.run(&input)).is_ok(), "{name} fails on {input:02x?}");
    }
}

macro_rules! exercises {
    ($($name:ident: $mutations:literal,)*) => {$(
        #[test]
        fn $name() {
            exercise(stringify!($name), $mutations);
        }
    )*};
}

exercises! {
    config: 200,
    ldp: 1000,
    supervision: 1000,
    streams: 1000,
    encap: 150,
    decap: 150,
    pair: 150,
}
