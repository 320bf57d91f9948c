//! The proof of a system's properties, for people to read.

use bumpless_coordination::proof::Proof;
use bumpless_model::literal::OneLine;

use crate::output::{self, counted, say};

pub fn print(proof: &Proof) {
    if proof.properties.is_empty() {
        return say!("matrices (modes, priorities): holds");
    }
    say!("\nThe matrices, in {}:", counted(proof.settled_states, "settled state"));
    for own in &proof.properties {
        say!("  {:<13}{}", output::verdict(own.verdict), OneLine(&own.name));
    }
    say!("This takes the variables of the agents' conditions as free, and assumes that messages");
    say!("arrive, that safe points come and that no mode is selected by hand.");
}
