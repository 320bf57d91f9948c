//! `bumpless history`

use bumpless_model::literal::OneLine;

use crate::arguments::History;
use crate::exit::{Exit, Outcome};
use crate::output::{self, say};
use crate::remote::connect;

pub fn history(arguments: &History) -> Outcome {
    let entries = connect(&arguments.remote)?.history(arguments.last)?;
    if arguments.remote.json {
        output::json(&entries);
        return Ok(Exit::Done);
    }
    for entry in entries {
        let result = match (entry.action.as_str(), entry.accepted) {
            ("probation", true) => " passed",
            ("probation", false) => " FAILED",
            (_, true) => "",
            (_, false) => " REFUSED",
        };
        say!(
            "{}  version {:<4} {}{result} by {}",
            OneLine(&entry.time),
            entry.version,
            OneLine(&entry.action),
            OneLine(format!("{} {}", entry.user, entry.via).trim_end())
        );
        entry.details.iter().for_each(|line| say!("    {}", OneLine(line)));
    }
    Ok(Exit::Done)
}
