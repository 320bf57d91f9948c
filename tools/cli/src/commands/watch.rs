//! `bumpless watch`

use std::time::Instant;

use bumpless_access::Client;
use bumpless_model::literal::OneLine;
use serde_json::{Map, json};

use crate::arguments::Watch;
use crate::exit::{Exit, Failure, Outcome};
use crate::output;
use crate::remote::connect;
use crate::stop::{self, Stop};

/// Readings are never closer than this, so that a watch cannot keep a container busy.
const SHORTEST_GAP: i64 = 10_000_000;

pub fn watch(arguments: &Watch) -> Outcome {
    let client = connect(&arguments.remote)?;
    let paths = chosen_paths(&client, &arguments.pins)?;
    let paths: Vec<_> = paths.iter().map(String::as_str).collect();
    let (stop, began, end) =
        (Stop::on_signals()?, Instant::now(), arguments.duration.and_then(stop::after));
    let mut shown = vec![None; paths.len()];
    loop {
        let next = stop::after(arguments.every.max(SHORTEST_GAP));
        let (values, seconds) = (client.read(&paths)?, began.elapsed().as_secs_f64());
        let changed = paths
            .iter()
            .zip(&values)
            .zip(&shown)
            .filter(|((_, value), shown)| value != shown)
            .map(|(own, _)| own);
        let is_read = if arguments.remote.json {
            let changed: Map<_, _> =
                changed.map(|(path, value)| (path.to_string(), json!(value))).collect();
            changed.is_empty() || output::line(json!({"seconds": seconds, "values": changed}))
        } else {
            let text =
                |value: &Option<String>| OneLine(value.as_deref().unwrap_or("(gone)")).to_string();
            { changed }.all(|(path, value)| {
                output::line(format_args!("{seconds:8.3}  {} = {}", OneLine(path), text(value)))
            })
        };
        shown = values;
        let is_over = end.is_some_and(|end| next.is_none_or(|next| next > end));
        if !is_read || is_over || stop.wait(next).is_some() {
            return Ok(Exit::Done);
        }
    }
}

/// A block's or a resource's name stands for all variables in it.
fn chosen_paths(client: &Client, names: &[String]) -> Result<Vec<String>, Failure> {
    let known = client.read(&names.iter().map(String::as_str).collect::<Vec<_>>())?;
    if !names.is_empty() && known.iter().all(Option::is_some) {
        return Ok(names.to_vec());
    }
    let variables = client.variables()?;
    let mut paths = if names.is_empty() { variables.clone() } else { Vec::new() };
    for (name, value) in names.iter().zip(known) {
        let (count, prefix) = (paths.len(), format!("{name}."));
        match value {
            Some(_) => paths.push(name.clone()),
            None => {
                paths.extend(variables.iter().filter(|path| path.starts_with(&prefix)).cloned())
            }
        }
        if paths.len() == count {
            let help = variables.last().map_or("the device has no variables".into(), |own| {
                format!("write a path such as {own}")
            });
            return Err(Failure::usage(format!("{name} names nothing on the device"), help));
        }
    }
    Ok(paths)
}
