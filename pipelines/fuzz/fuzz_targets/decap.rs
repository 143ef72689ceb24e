#![cfg_attr(fuzzing, no_main)]

pwfwd_fuzz::main!("decap");
