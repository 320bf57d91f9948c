//! The examples and templates are embedded in the binary, and Cargo does not see that by itself.

fn main() {
    println!("cargo::rerun-if-changed=../../configs");
    println!("cargo::rerun-if-changed=../../plugins/templates");
}
