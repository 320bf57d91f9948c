//! The fuzzers' first inputs, and all that they have found, do no harm.

#[test]
fn every_target_has_inputs_and_survives_them() {
    for (target, run) in bumpless_fuzz::TARGETS {
        let seeds = bumpless_fuzz::seeds(target);
        assert!(!seeds.is_empty(), "{target} has no inputs");
        seeds.iter().for_each(|seed| run(seed));
    }
}
