//! `bumpless new`

use std::io;
use std::path::Path;

use include_dir::{Dir, include_dir};

use crate::exit::{Exit, Failure, Outcome};
use crate::output::say;

static BLINK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../configs/blink");

pub fn new(folder: &Path) -> Outcome {
    let cannot =
        |error| Failure::system(&format!("cannot make a project in {}", folder.display()), &error);
    let is_free = match folder.read_dir() {
        Ok(mut entries) => entries.all(|entry| entry.is_ok_and(|own| own.file_name() == ".git")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => true,
        Err(error) => return Err(cannot(error)),
    };
    if !is_free {
        return Err(Failure::usage(
            format!("{} is not empty", folder.display()),
            "name a new or an empty folder",
        ));
    }
    std::fs::create_dir_all(folder).and_then(|()| BLINK.extract(folder)).map_err(cannot)?;
    let name = folder.display().to_string();
    let is_plain = name.chars().all(|own| own.is_alphanumeric() || "/._-".contains(own));
    let name = if is_plain { name } else { format!("'{}'", name.replace('\'', r"'\''")) };
    say!("Made a project with a blinking lamp in {name}. Try:\n");
    say!("  bumpless check {name}");
    say!("  bumpless test {name}");
    say!("  bumpless sim {name} --for 10s");
    say!("  bumpless run {name} --opcua 127.0.0.1:4840 --no-auth");
    say!("  bumpless watch Main.Lamp.Q      (in a second terminal)");
    Ok(Exit::Done)
}
