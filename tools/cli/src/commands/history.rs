//! `bumpless history`

use bumpless_access::Client;
use bumpless_model::literal::OneLine;

use crate::arguments::History;
use crate::exit::{Exit, Outcome};
use crate::output::{self, say};

pub fn history(arguments: &History) -> Outcome {
    let entries = Client::connect(&arguments.remote.to)?.history(arguments.last)?;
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
            "{}  version {:<4} {}{result}",
            OneLine(&entry.time),
            entry.version,
            OneLine(&entry.action)
        );
        entry.details.iter().for_each(|line| say!("    {}", OneLine(line)));
    }
    Ok(Exit::Done)
}
