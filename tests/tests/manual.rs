//! The manual agrees with the code.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|own| own.unwrap().path());
    let all = paths.flat_map(|own| if own.is_dir() { files(&own, extension) } else { vec![own] });
    all.filter(|own| own.extension().is_some_and(|own| own == extension)).collect()
}

fn is_code(word: &str) -> bool {
    let digits = word.strip_prefix(['E', 'W']).unwrap_or("");
    digits.len() == 4 && digits.bytes().all(|own| own.is_ascii_digit())
}

fn read(path: &Path) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn each_diagnostic_code_is_on_a_page_that_the_index_gives_for_it() {
    let sources = ["runtime", "tools"].map(|own| files(&Path::new(ROOT).join(own), "rs")).concat();
    let texts: Vec<_> = sources.iter().map(|own| read(own)).collect();
    let codes: BTreeSet<_> =
        texts.iter().flat_map(|own| own.split('"')).filter(|own| is_code(own)).collect();
    assert!(codes.len() > 150);
    let index = read(&Path::new(ROOT).join("docs/diagnostics.md"));
    let is_explained = |code: &&str| {
        let row = index.lines().find(|own| own.starts_with(&format!("| {}xx", &code[1..3])));
        let mut pages = row.unwrap_or("").split(['(', '#', ')']).filter(|own| own.ends_with(".md"));
        pages.any(|page| read(&Path::new(ROOT).join("docs").join(page)).contains(code))
    };
    assert_eq!(codes.into_iter().filter(|own| !is_explained(own)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|own: char| !own.is_alphanumeric() && !"-_".contains(own), "")
    };
    let mut pages = ["docs", "configs"].map(|own| files(&Path::new(ROOT).join(own), "md")).concat();
    pages.push(Path::new(ROOT).join("README.md"));
    let mut broken = Vec::new();
    for page in &pages {
        let text = read(page);
        let links = text.split("](").skip(1).filter_map(|own| own.split(')').next());
        for link in links.filter(|own| !own.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_meant = |line: &str| line.starts_with('#') && anchor(line) == heading;
            if !target.exists() || !heading.is_empty() && !read(&target).lines().any(is_meant) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}
