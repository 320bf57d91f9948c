//! `bumpless sim RECORDING`: plays what a flight recorder has kept.

use std::sync::Arc;

use bumpless_device::Clock;
use bumpless_model::literal::{OneLine, TimeLiteral};
use serde_json::json;

use crate::arguments::Sim;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::output::{counted, say};
use crate::{InProcess, project};

pub fn replay(arguments: &Sim) -> Outcome {
    let world = &arguments.world;
    let adds =
        world.trace.is_some() || world.inject.is_some() || !world.arrive.is_empty() || world.plant;
    if adds
        || arguments.duration.is_some()
        || !arguments.triggers.is_empty()
        || arguments.replay.replay.is_some()
    {
        return Err(Failure::usage(
            "a recording is played as it is",
            "give it only --plugins and --json",
        ));
    }
    let empty = project::load(None, &[], &arguments.libraries.plugins)?;
    let host = Host::new(
        &empty,
        &empty.devices[0],
        Clock::Virtual(Arc::default()),
        Arc::new(InProcess),
        || (),
    )?;
    let landing = host.device.replay(&arguments.project)?;
    let is_same = landing.differing.is_empty() && landing.fault.is_some();
    let time = TimeLiteral(landing.duration);
    let more = json!({
        "time": time.to_string(),
        "faults": Vec::from_iter(&landing.fault),
        "recording": {
            "time": landing.time,
            "device": landing.device,
            "container": landing.container,
            "fault": landing.recorded_fault,
            "events": landing.events,
            "bytes": landing.bytes,
            "differing": landing.differing,
            "is_identical": is_same,
        },
    });
    super::print_pins(landing.readings, arguments.json, more);
    if !arguments.json {
        say!("\nRecorded: {}", OneLine(format!("{} on {}", landing.time, landing.device)));
        say!("          {}", OneLine(&landing.recorded_fault));
        say!("Replayed: {} in {time}", counted(landing.events, "event"));
        match (is_same, &landing.fault) {
            (true, _) => say!(
                "The fault comes again, and all {} of state are as recorded.",
                counted(landing.bytes, "byte")
            ),
            (_, None) => say!(
                "The fault does NOT come again. A plugin's block may depend on more than its state."
            ),
            _ => say!(
                "The state DIFFERS from the recorded one in {}.",
                OneLine(landing.differing.join(", "))
            ),
        }
    }
    Ok(if is_same { Exit::Done } else { Exit::Refused })
}
