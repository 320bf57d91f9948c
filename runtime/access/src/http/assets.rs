//! The console's files. They are the same for everyone, and need no login.

use super::reply::Reply;

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../console/", $name)))),*] };
}

#[rustfmt::skip]
const FILES: &[(&str, &str)] = &embedded!(
    "index.html", "console.css", "icon.svg",
    "api.js", "blocks.js", "behaviour.js", "canvas.js", "change.js", "chart.js",
    "counterexample.js", "difference.js", "dom.js", "draft.js", "inspector.js", "layout.js",
    "live.js", "main.js", "network.js", "placement.js", "report.js", "routing.js", "sequence.js",
    "shapes.js", "state.js", "system.js", "timing.js", "trends.js"
);

pub fn find(path: &str) -> Option<Reply> {
    let wanted = if path == "/" { "index.html" } else { path.strip_prefix('/')? };
    let (name, text) = FILES.iter().find(|(name, _)| *name == wanted)?;
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html",
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    };
    Some(Reply::of(&format!("{media_type}; charset=utf-8"), *text))
}
