//! A net as SVG: a box for each block, with the places and transitions of its charts and its master.

use std::fmt::Write;

use super::net::{Firing, Net};

const STEP: usize = 135;
const ROW: usize = 96;
const MARGIN: usize = 150;
const LINK_GAP: usize = 5;

const STYLE: &str = "text{font:11px sans-serif;fill:#222}.title{font-weight:bold;font-size:13px}\
    .note{fill:#666}.box{fill:#f7f8fa;stroke:#889}circle{fill:#fff;stroke:#222}.token,.bar{fill:#222}\
    path{fill:none;stroke:#222;marker-end:url(#tip)}.event{stroke:#c33}.condition{stroke:#36c;stroke-dasharray:4 3}";

fn escaped(text: &str) -> String {
    let text = text.replace(|own: char| own.is_control(), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// The modules that are drawn in a block's box.
fn rows<'n>(net: &'n Net, owner: &str) -> Vec<&'n str> {
    let is_timer = |name: &str| {
        net.transitions
            .values()
            .any(|own| own.clock.as_ref().is_some_and(|own| net.places[own].module == name))
    };
    let own = net.modules.iter().filter(|(name, own)| {
        let is_inside = own.parent.as_deref() == Some(owner);
        is_inside
            && (matches!(own.kind, "chart" | "master" | "slave")
                || own.kind == "data" && is_timer(name))
            || own.kind == "agent" && *name == owner
    });
    own.map(|(name, _)| name.as_str()).collect()
}

/// The times, rates, chances and needs of a block's transitions.
fn notes(net: &Net, owner: &str) -> Vec<String> {
    let is_own =
        |module: &String| module == owner || net.modules[module].parent.as_deref() == Some(owner);
    let mut all = std::collections::BTreeSet::new();
    for (name, own) in net.transitions.iter().filter(|(_, own)| is_own(&own.module)) {
        let name = name.strip_prefix(owner).unwrap_or(name).trim_start_matches(['.', ' ']);
        let name = name.split(" #").next().unwrap_or(name);
        all.extend(own.time_ns.map(|[time, _]| {
            format!("{name} after {}", bumpless_model::literal::TimeLiteral(time))
        }));
        all.extend(own.rate.map(|own| format!("{name} at {own:.3e}/s")));
        all.extend(own.probability.map(|own| format!("{name} with {own:.4}")));
        all.extend(
            own.needs
                .map(|own| format!("{name}: memory {:+}, energy {:+}", own.memory, own.energy)),
        );
    }
    all.into_iter().take(8).collect()
}

/// Returns its width.
fn draw_row(
    net: &Net,
    module: &str,
    title: &str,
    y: usize,
    svg: &mut String,
) -> Result<usize, std::fmt::Error> {
    let places: Vec<_> = net.places.iter().filter(|(_, own)| own.module == module).collect();
    let x = |name: &String| {
        MARGIN + 170 + STEP * places.iter().position(|(own, _)| *own == name).unwrap_or(0)
    };
    writeln!(
        svg,
        r#"<text x="{}" y="{}" class="note">{}</text>"#,
        MARGIN + 10,
        y + 4,
        escaped(title)
    )?;
    for own in
        net.transitions.values().filter(|own| own.module == module && own.firing == Firing::Forced)
    {
        let Some((from, to)) = own.from.first().map(x).zip(own.to.first().map(x)) else { continue };
        // Forward above the places and back below them, the higher the further.
        let (middle, lift) = ((from + to) / 2, (20 + 5 * from.abs_diff(to) / STEP).min(40));
        let (edge, top) = if from <= to {
            (y - 13, y - lift - if from == to { 12 } else { 0 })
        } else {
            (y + 13, y + lift)
        };
        let (from, to) = if from == to { (from - 8, to + 8) } else { (from, to) };
        writeln!(
            svg,
            r#"<path d="M{from} {edge}Q{from} {top} {middle} {top}Q{to} {top} {to} {edge}"/>"#
        )?;
        writeln!(
            svg,
            r#"<rect x="{}" y="{}" width="4" height="12" class="bar"/>"#,
            middle - 2,
            top - 6
        )?;
    }
    for (name, own) in &places {
        let (x, value) = (x(name), name.rsplit(" = ").next().unwrap_or(name));
        writeln!(svg, r#"<circle cx="{x}" cy="{y}" r="12"/>"#)?;
        if own.tokens > 0 {
            writeln!(svg, r#"<circle cx="{x}" cy="{y}" r="4" class="token"/>"#)?;
        }
        writeln!(
            svg,
            r#"<text x="{}" y="{}">{:.15}</text>"#,
            x + 15,
            y + 4,
            Short(value.rsplit('#').next().unwrap_or(value))
        )?;
    }
    Ok(170 + STEP * places.len())
}

/// A text that is cut to the formatter's precision before it is escaped.
struct Short<'a>(&'a str);

impl std::fmt::Display for Short<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&escaped(
            &self.0.chars().take(f.precision().unwrap_or(usize::MAX)).collect::<String>(),
        ))
    }
}

fn draw(net: &Net, svg: &mut String) -> std::fmt::Result {
    let (mut y, mut width, mut boxes, mut body) = (40, 560, Vec::new(), String::new());
    for (name, module) in
        net.modules.iter().filter(|(_, own)| own.bytes.is_some() || own.kind == "agent")
    {
        let (top, reactions) = (
            y,
            net.transitions
                .values()
                .filter(|own| own.module == *name && own.firing != Firing::Forced)
                .count(),
        );
        let reserves = module
            .reserves
            .iter()
            .flat_map(|own| [("memory", &own.memory), ("energy", &own.energy)]);
        let facts =
            reserves.filter_map(|(kind, own)| Some(format!("{kind} reserve {}", own.as_ref()?)));
        let facts: Vec<_> =
            [format!("{}, rule {}, {reactions} reactions", module.kind, module.rule)]
                .into_iter()
                .chain(module.bytes.map(|own| format!("{own} bytes")))
                .chain(facts)
                .collect();
        writeln!(
            body,
            r#"<text x="{}" y="{}" class="title">{}</text>"#,
            MARGIN + 10,
            y + 18,
            escaped(name)
        )?;
        y += 20;
        for note in std::iter::once(facts.join(", ")).chain(notes(net, name)) {
            y += 14;
            writeln!(
                body,
                r#"<text x="{}" y="{y}" class="note">{}</text>"#,
                MARGIN + 10,
                escaped(&note)
            )?;
        }
        for row in rows(net, name) {
            let (own, variable) =
                (&net.modules[row], row.strip_prefix(name.as_str()).unwrap_or(row));
            let title = format!(
                "{} {}",
                own.kind,
                variable.split('!').next().unwrap_or_default().trim_matches('.')
            );
            width = width.max(draw_row(net, row, &title, y + ROW / 2 + 4, &mut body)?);
            y += ROW;
        }
        y += 10;
        boxes.push((name, top, y));
        y += 16;
    }
    let (right, total) = (MARGIN + width, MARGIN * 2 + width);
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{total}" height="{y}" viewBox="0 0 {total} {y}"><style>{STYLE}</style>"#
    )?;
    writeln!(
        svg,
        r#"<marker id="tip" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="7" markerHeight="7" orient="auto"><polygon points="0,0 8,4 0,8"/></marker>"#
    )?;
    writeln!(svg, r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
    writeln!(
        svg,
        r#"<text x="{MARGIN}" y="22" class="note">{} places, {} transitions. Event links are on the left, condition links on the right.</text>"#,
        net.places.len(),
        net.transitions.len()
    )?;
    for (_, top, bottom) in &boxes {
        writeln!(
            svg,
            r#"<rect x="{MARGIN}" y="{top}" width="{width}" height="{}" rx="6" class="box"/>"#,
            bottom - top
        )?;
    }
    for (number, link) in net.links.iter().enumerate() {
        let place = |name: &String| boxes.iter().find(|own| own.0 == name);
        let Some(((_, _, from), (_, to, _))) = place(&link.from).zip(place(&link.to)) else {
            continue;
        };
        let (reach, shift) = (10 + LINK_GAP * (number % 27), 3 * (number % 5));
        let (side, turn) =
            if link.kind == "event" { (MARGIN, MARGIN - reach) } else { (right, right + reach) };
        writeln!(
            svg,
            r#"<path d="M{side} {}H{turn}V{}H{side}" class="{}"/>"#,
            from - 6 - shift,
            to + 8 + shift,
            link.kind
        )?;
    }
    writeln!(svg, "{body}</svg>")
}

pub fn drawing(net: &Net) -> String {
    let mut svg = String::new();
    // Writing to a string cannot fail.
    _ = draw(net, &mut svg);
    svg
}
