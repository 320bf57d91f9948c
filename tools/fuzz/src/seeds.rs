//! The inputs that the fuzzers start from: the examples, the manual's, and earlier findings.

use crate::program::Author;
use crate::{decoders, rig};

fn texts(folder: &str, extensions: &[&str]) -> Vec<String> {
    let files = rig::files(folder, extensions).into_iter();
    files.map(|(_, bytes)| String::from_utf8_lossy(&bytes).into_owned()).collect()
}

fn between(texts: &[String], start: &str, end: &str) -> Vec<String> {
    let parts = texts.iter().flat_map(|text| text.split(start).skip(1));
    parts.filter_map(|part| Some(part.split_once(end)?.0.to_owned())).collect()
}

fn random(seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..150).map(|_| random.u8(..)).collect()
}

pub fn seeds(target: &str) -> Vec<Vec<u8>> {
    let manual = texts("docs", &["md"]);
    let fenced = |language: &str| between(&manual, &format!("```{language}\n"), "```");
    let quoted = |pages: &[&str]| {
        let pages = rig::files("docs", &["md"])
            .into_iter()
            .filter(|(name, _)| pages.iter().any(|own| name.starts_with(own)));
        let quotes = |(_, text): (_, Vec<u8>)| {
            String::from_utf8_lossy(&text)
                .split('`')
                .skip(1)
                .step_by(2)
                .map(String::from)
                .collect::<Vec<_>>()
        };
        pages.flat_map(quotes).collect::<Vec<_>>()
    };
    let written = match target {
        "st" => {
            let bodies = (0..20).map(|seed| Author(&random(seed)).body());
            bodies.chain(quoted(&["structured-text.md"])).collect()
        }
        "blocks" => [texts("configs", &["st"]), fenced("st")].concat(),
        "xml" => fenced("xml"),
        "projects" => [texts("configs", &["ron"]), fenced("ron")].concat(),
        "boot" | "management" => {
            let resource =
                r#";<Request ID="1" Action="CREATE"><FB Name="Control" Type="EMB_RES"/></Request>"#;
            texts("configs", &["commands"]).iter().map(|own| format!("{resource}\n{own}")).collect()
        }
        "formulas" => {
            let grid = between(&texts("configs/flisr", &["ron"]), ": \"", "\"");
            [grid, quoted(&["verification.md", "probabilities.md"])].concat()
        }
        _ => Vec::new(),
    };
    let made = match target {
        "wire" => decoders::wire_seeds(),
        "compiler" => (0..6).map(random).collect(),
        _ => Vec::new(),
    };
    let kept = rig::files(&format!("tools/fuzz/inputs/{target}"), &["in"]).into_iter();
    let written = written.into_iter().map(String::into_bytes);
    written.chain(made).chain(kept.map(|(_, bytes)| bytes)).collect()
}
