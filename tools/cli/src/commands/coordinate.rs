//! `bumpless coordinate`

use bumpless_coordination::NatsLink;
use bumpless_coordination::protocol::Ledger;
use bumpless_model::literal::OneLine;

use crate::arguments::Coordinate;
use crate::coordination::Prepared;
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};
use crate::project;
use crate::stop::Stop;

pub fn coordinate(arguments: &Coordinate) -> Outcome {
    let options = (arguments.nats.options())
        .ok_or_else(|| Failure::usage("a coordinator needs servers", "give --nats and --system"))?;
    let Some(path) = &arguments.project else {
        let ledger = NatsLink::ledger(&options)
            .map_err(|why| Failure::usage(why, "check --nats and --system"))?;
        if arguments.json {
            output::json(&serde_json::json!(ledger))
        } else {
            show(&ledger)
        }
        return Ok(Exit::Done);
    };
    let stop = Stop::on_signals()?;
    let libraries = &arguments.libraries;
    let project = project::load(Some(path), &libraries.types.folders, &libraries.plugins)?;
    let spec = (project.coordination())
        .ok_or_else(|| Failure::usage("the project has no matrices", "add `coordination` to it"))?;
    let prepared = Prepared::new(Some(&options), &[], true, None)?;
    let _running = prepared.spawn(&[], Some(spec.rules.clone()), None)?;
    log::info!("ready");
    log::info!("stopping: {}", stop.wait(None).unwrap_or_default());
    Ok(Exit::Done)
}

fn show(ledger: &Ledger) {
    say!("Term {}, held by {}", ledger.term, OneLine(ledger.holder.as_deref().unwrap_or("nobody")));
    for (device, own) in &ledger.assignments {
        let line =
            format!("{device}: {}, by {} in decision {}", own.mode, own.matrix, own.decision);
        say!("  {}", OneLine(&line));
    }
    for own in &ledger.history {
        let time = chrono::DateTime::from_timestamp_nanos(own.time_ns);
        let time = time.to_rfc3339_opts(chrono::SecondsFormat::Millis, true);
        say!(
            "{time}  {}",
            OneLine(&format!("{} asks for {}: {}", own.asker, own.matrix, own.verdict))
        );
    }
}
