//! The files that 4diac IDE keeps beside a system.

use std::sync::Arc;

use bumpless_model::{Diagnostic, SourceFile};
use rustc_hash::FxHashMap;

use super::reader::{Element, Reader, child, children, text};

const MAX_LINKS: usize = 256;

/// The active collection in the `virtualDNS.dns` file of 4diac 1.x and 2.x.
pub fn placeholders(file: &Arc<SourceFile>) -> (FxHashMap<String, String>, Vec<Diagnostic>) {
    let (found, diagnostics) = Reader::read(file, |_, root| {
        let active = text(root, "activeVirtualDNS")?.rsplit('.').next()?.parse().ok()?;
        let entries =
            children(children(root, "availableDNSCollections").nth(active)?, "virtualDNSEntries");
        let entry = |own: Element<'_>| {
            Some((text(own, "name")?.into(), own.attribute("value").unwrap_or_default().into()))
        };
        Some(entries.filter_map(entry).collect())
    });
    (found.flatten().unwrap_or_default(), diagnostics)
}

/// The folders that a `.project` file links in, relative to its own folder. Links into the IDE's
/// installation are left out: those are the standard libraries, which are built in.
pub fn linked_folders(file: &Arc<SourceFile>) -> Vec<String> {
    let relative = |link: Element<'_>| {
        let (variable, rest) = child(link, "locationURI")?.text()?.trim().split_once('/')?;
        let levels: u8 = match variable {
            "PROJECT_LOC" => 0,
            "WORKSPACE_LOC" => 1,
            _ => variable.strip_prefix("PARENT-")?.strip_suffix("-PROJECT_LOC")?.parse().ok()?,
        };
        Some(format!("./{}{}", "../".repeat(levels.into()), rest.replace("%20", " ")))
    };
    let (links, _) = Reader::read(file, |_, root| {
        let links = children(root, "linkedResources").flat_map(|list| children(list, "link"));
        links.filter_map(relative).take(MAX_LINKS).collect()
    });
    links.unwrap_or_default()
}
