//! `bumpless plugin new`. The result holds a copy of the SDK, so it builds anywhere, and offline.

use std::io;
use std::path::Path;

use include_dir::{Dir, include_dir};

use super::Language;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::say;

static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/templates");
static SDK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../plugins/sdk/src");

const SDK_MANIFEST: &str = concat!(
    "[package]\nname = \"bumpless-plugin\"\nversion = \"",
    env!("CARGO_PKG_VERSION"),
    "\"\nedition = \"2024\"\nrust-version = \"",
    env!("CARGO_PKG_RUST_VERSION"),
    "\"\nlicense = \"",
    env!("CARGO_PKG_LICENSE"),
    "\"\n\n[features]\n# For `Task`. Add tokio here too, with its features rt-multi-thread, net and time.\ntokio = []\n"
);

/// What a folder's name becomes in a manifest and in a file name.
fn plugin_name(folder: &Path) -> io::Result<String> {
    let folder = folder.canonicalize()?;
    let name = folder.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let name = name.replace(|own: char| !own.is_ascii_alphanumeric(), "_");
    let name = name.trim_matches('_');
    let is_free =
        name.starts_with(|own: char| own.is_ascii_alphabetic()) && name != "bumpless_plugin";
    Ok(if is_free { name.into() } else { format!("plugin_{name}") })
}

/// A template's name ends in `.in` if a tool would take it for part of this checkout.
fn unpack(from: &Dir<'_>, root: &Path, to: &Path, words: &[(&str, &str)]) -> io::Result<()> {
    for file in from.files() {
        let path = file.path().strip_prefix(root).unwrap_or(file.path()).to_string_lossy();
        let path = to.join(path.trim_end_matches(".in"));
        let text = file.contents_utf8().unwrap_or_default().to_owned();
        std::fs::create_dir_all(path.parent().unwrap_or(to))?;
        std::fs::write(
            path,
            words.iter().fold(text, |text, (key, value)| text.replace(key, value)),
        )?;
    }
    from.dirs().try_for_each(|own| unpack(own, root, to, words))
}

pub fn new(folder: &Path, language: Language) -> Outcome {
    let cannot =
        |error| Failure::system(&format!("cannot make a plugin in {}", folder.display()), &error);
    std::fs::create_dir_all(folder).map_err(cannot)?;
    if !folder
        .read_dir()
        .map_err(cannot)?
        .all(|entry| entry.is_ok_and(|own| own.file_name() == ".git"))
    {
        return Err(Failure::usage(
            format!("{} is not empty", folder.display()),
            "name a new or an empty folder",
        ));
    }
    let name = plugin_name(folder).map_err(cannot)?;
    let (part, build, library) = match language {
        Language::Rust => ("rust", "cargo build --release", format!("target/release/lib{name}.so")),
        Language::C => ("c", "make", format!("{name}.so")),
    };
    let words = [("@NAME@", &*name), ("@BUILD@", build), ("@LIBRARY@", &library)];
    let mut parts = [part, "project"].into_iter().filter_map(|own| TEMPLATES.get_dir(own));
    parts.try_for_each(|own| unpack(own, own.path(), folder, &words)).map_err(cannot)?;
    match language {
        Language::C => std::fs::write(folder.join("bumpless_plugin.h"), bumpless_plugin::HEADER),
        Language::Rust => unpack(&SDK, Path::new(""), &folder.join("sdk/src"), &[])
            .and_then(|()| std::fs::create_dir(folder.join("sdk/include")))
            .and_then(|()| {
                std::fs::write(
                    folder.join("sdk/include/bumpless_plugin.h"),
                    bumpless_plugin::HEADER,
                )
            })
            .and_then(|()| std::fs::write(folder.join("sdk/Cargo.toml"), SDK_MANIFEST)),
    }
    .map_err(cannot)?;
    say!(
        "Made the plugin {name}, and a project that uses it, in {}. There, try:\n",
        folder.display()
    );
    say!("  {build}");
    say!("  bumpless plugin test {library} --project .");
    say!("  bumpless test .");
    say!("  bumpless run . --opcua 127.0.0.1:4840 --no-auth");
    say!("  bumpless watch Main.Total Main.Load.IN      (in a second terminal)");
    Ok(Exit::Done)
}
