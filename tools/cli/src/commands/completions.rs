//! `bumpless completions`, and the manual pages. Both come from the flags themselves.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use crate::arguments::Arguments;
use crate::exit::{Exit, Failure, Outcome};

pub fn completions(shell: Shell) -> Outcome {
    // The generator panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "bumpless", &mut script);
    _ = std::io::stdout().write_all(&script);
    Ok(Exit::Done)
}

pub fn manual(folder: &Path) -> Outcome {
    let written = std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder));
    written.map(|()| Exit::Done).map_err(|error| Failure::system("cannot write the manual", &error))
}
