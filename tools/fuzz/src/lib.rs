//! Each target takes any bytes, and panics only if the product has a fault.

#![forbid(unsafe_code)]

mod decoders;
mod differential;
mod program;
mod readers;
mod rig;
mod seeds;

pub use seeds::seeds;

type Target = (&'static str, fn(&[u8]));

pub const TARGETS: [Target; 10] = [
    ("st", readers::structured_text),
    ("blocks", readers::blocks),
    ("xml", readers::xml),
    ("projects", readers::project),
    ("boot", readers::boot_file),
    ("management", decoders::management),
    ("wire", decoders::wire),
    ("formulas", readers::formula),
    ("store", decoders::store),
    ("compiler", differential::compare),
];

pub fn run(target: &str, input: &[u8]) {
    let (_, run) = TARGETS.iter().find(|(name, _)| *name == target).expect("a target");
    run(input);
}
