//! `DEV_MGR`: a management server that the application opens. It serves without emitting events.

use bumpless_engine::service::ServiceSpec;
use bumpless_model::literal::OneLine;

use crate::pins::{Find, Pins, Qualifiers};
use crate::relay::{Call, Confirmed};
use crate::{Context, Created, Mode, Services};

pub fn create(services: &Services, spec: &ServiceSpec<'_>) -> Created {
    let (qualifiers, id) = (Qualifiers::find(spec)?, spec.text("ID")?);
    let (context, path) = (services.context.clone(), spec.full_path());
    let mut server = None;
    let task = move |call, pins: &mut Pins| {
        if call == Call::Release || !pins.flag(qualifiers.qi) {
            server = None;
            return qualifiers.set(pins, false, "TERMINATED");
        }
        if server.is_none() {
            let failed =
                |cause: &String| log::warn!("{}", OneLine(format_args!("{path}: {cause}")));
            server = open(&context, &pins.text(id)).inspect_err(failed).ok();
        }
        qualifiers.set(pins, server.is_some(), if server.is_some() { "OK" } else { "INVALID_ID" });
    };
    Confirmed::create(&services.commands, spec, &[Call::Init], task)
}

fn open(context: &Context, id: &str) -> Result<Box<dyn Send>, String> {
    if context.mode == Mode::Simulated {
        return Ok(Box::new(()));
    }
    let id = id.trim();
    let address = id.strip_prefix("fbdk[].ip[").and_then(|id| id.strip_suffix(']')).unwrap_or(id);
    let listener = context.listener.lock().clone();
    let (listener, device) =
        listener.zip(context.device()).ok_or("this device opens no servers")?;
    listener(address, device).map_err(|diagnostic| diagnostic.to_string())
}
