//! `bumpless run`

use std::sync::Arc;

use bumpless_device::Clock;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::Management;

use crate::arguments::Run;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::isolation::Isolated;
use crate::listeners::Addresses;
use crate::output::{self, counted};
use crate::project;
use crate::stop::{self, Stop};

pub fn run(arguments: &Run) -> Outcome {
    let stop = Stop::on_signals()?;
    let libraries = &arguments.libraries;
    let project =
        project::load(arguments.project.as_deref(), &libraries.types.folders, &libraries.plugins)?;
    output::diagnostics(&project.warnings);
    let specs = chosen_devices(&project.devices, arguments)?;
    let addresses = specs.iter().map(|spec| Addresses::of(spec, arguments.no_auth));
    let addresses: Vec<_> = addresses.collect::<Result<_, _>>()?;
    match &arguments.project {
        Some(path) => log::info!("running {}", path.display()),
        None if addresses.iter().all(Addresses::is_empty) => {
            log::warn!("this device is empty, and without --mgmt or --opcua it stays so")
        }
        None => log::info!("this device is empty, and awaits deployment"),
    }

    // No device starts before all are known to be sound, and have their ports.
    if specs.len() > 1 {
        let refused =
            specs.iter().map(|spec| Host::try_out(&project, spec)).find(|report| !report.accepted);
        refused.map_or(Ok(()), Err)?;
    }
    let verifier = Arc::new(Isolated::default());
    let (mut listeners, mut hosts) = (Vec::new(), Vec::new());
    for (spec, addresses) in specs.iter().zip(&addresses) {
        let host = Host::new(&project, spec, Clock::Real, verifier.clone(), stop.switch("KILL"))?;
        listeners.push(addresses.listen(&host, &arguments.state)?);
        hosts.push(host);
    }
    for (spec, host) in specs.iter().zip(&hosts) {
        let report = host.start(spec);
        if !report.accepted {
            return Err(report.into());
        }
        output::diagnostics(&report.diagnostics);
        for own in host.device.status().containers {
            log::info!(
                "{} is {} with {}, under {}",
                own.name,
                own.state,
                counted(own.blocks, "block"),
                own.actual_policy
            );
        }
    }
    log::info!("ready");

    let reason = stop.wait(arguments.duration.and_then(stop::after)).unwrap_or("the time is over");
    log::info!("stopping: {reason}");
    let containers = hosts.iter().flat_map(|host| host.device.status().containers);
    let faults = containers
        .filter(|own| {
            own.counters.faults > 0 && own.state == bumpless_model::command::RunState::Stopped
        })
        .count();
    let services: Vec<_> = hosts.iter().map(|host| host.services.clone()).collect();
    drop(hosts);
    drop(listeners);
    log::info!("stopped");
    let has_failed = arguments.duration.is_some() && faults > 0
        || services.iter().any(|own| own.failed_conditions() > 0);
    Ok(if has_failed { Exit::Refused } else { Exit::Done })
}

/// With the addresses of the command line in place of the project's.
fn chosen_devices(devices: &[DeviceSpec], arguments: &Run) -> Result<Vec<DeviceSpec>, Failure> {
    let names = || devices.iter().map(|own| own.name.as_str()).collect::<Vec<_>>().join(", ");
    let mut chosen = devices.to_vec();
    match &arguments.device {
        Some(name) if arguments.project.is_none() => {
            chosen.iter_mut().for_each(|own| own.name.clone_from(name))
        }
        Some(name) => chosen.retain(|own| own.name == *name),
        None => {}
    }
    match (&mut chosen[..], &arguments.device) {
        ([], Some(name)) => {
            return Err(Failure::usage(
                format!("the project has no device {name}"),
                format!("its devices are {}", names()),
            ));
        }
        ([only], _) => {
            only.management = arguments.mgmt.clone().or(only.management.take());
            only.opcua = arguments.opcua.clone().or(only.opcua.take());
        }
        _ if arguments.mgmt.is_some() || arguments.opcua.is_some() => {
            let help = format!("choose one of {} with --device", names());
            return Err(Failure::usage(
                "--mgmt and --opcua are for one device, and the project has several",
                help,
            ));
        }
        _ => {}
    }
    Ok(chosen)
}
