//! Writes each target's first inputs into a folder of its name, and prints the names.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let corpus = PathBuf::from(env::args_os().nth(1).ok_or(io::Error::other("name a folder"))?);
    for (target, _) in bumpless_fuzz::TARGETS {
        fs::create_dir_all(corpus.join(target))?;
        for (number, seed) in bumpless_fuzz::seeds(target).iter().enumerate() {
            fs::write(corpus.join(target).join(format!("seed-{number}")), seed)?;
        }
        println!("{target}");
    }
    Ok(())
}
