//! `bumpless run`

use std::path::PathBuf;
use std::sync::Arc;

use bumpless_device::{Clock, StartOptions};
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::Management;

use super::timing::{measure, say_advice};
use crate::analyst::Timekeeper;
use crate::arguments::Run;
use crate::coordination::Prepared;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::isolation::Isolated;
use crate::listeners::{Addresses, serve_http};
use crate::output::{self, counted};
use crate::stop::{self, Stop};
use crate::{project, service};

pub fn run(arguments: &Run) -> Outcome {
    let stop = Stop::on_signals()?;
    bumpless_device::join_free_memory();
    let libraries = &arguments.libraries;
    let mut project =
        project::load(arguments.project.as_deref(), &libraries.types.folders, &libraries.plugins)?;
    let specs = chosen_devices(&project.devices, arguments)?;
    let addresses = specs
        .iter()
        .map(|spec| Addresses::of(spec, arguments.no_auth, &arguments.serving, &arguments.state));
    let addresses: Vec<_> = addresses.collect::<Result<_, _>>()?;
    // No device starts before all are known to be sound.
    if specs.len() > 1 {
        let refused =
            specs.iter().map(|spec| Host::try_out(&project, spec)).find(|report| !report.accepted);
        refused.map_or(Ok(()), Err)?;
    }
    let (coordination, coordination_store) = prepare_coordination(&project, &specs, arguments)?;
    let verifier = Arc::new(Isolated::default());
    let (mut listeners, mut hosts) = (Vec::new(), Vec::new());
    for (spec, addresses) in specs.iter().zip(&addresses) {
        let host = Host::new(&project, spec, Clock::Real, verifier.clone(), stop.switch("KILL"))?;
        addresses.govern(&host);
        host.device.set_analyst(Arc::new(Timekeeper { is_isolated: true }));
        host.device.record_flights((arguments.recorder as usize) << 10);
        if arguments.measure {
            measure::folder(&project)?;
            host.device.begin_measuring();
        }
        // Each device of a system has a store of its own, whether it runs alone or not.
        let store = if project.devices.len() > 1 {
            own_store(arguments, &spec.name)
        } else {
            arguments.state.clone()
        };
        let report = host.start(
            &project,
            spec,
            StartOptions {
                store: Some(&store),
                fresh: arguments.fresh,
                cold: arguments.cold,
                with_plant: false,
            },
        );
        if !report.accepted {
            report.verification.iter().for_each(|own| super::verify::report::print(own, false));
            report.timing.iter().for_each(|advice| say_advice(advice, true));
            return Err(report.into());
        }
        output::diagnostics(&report.diagnostics);
        let containers = host.device.status().containers;
        for own in &containers {
            log::info!(
                "{} is {} with {}, under {}",
                own.name,
                own.state,
                counted(own.blocks, "block"),
                own.actual_policy
            );
        }
        if containers.is_empty() && addresses.is_empty() && arguments.serving.http.is_none() {
            log::warn!("the device is empty, and without --mgmt, --opcua or --http it stays so");
        }
        // Only now, so that whoever gets in finds the application there.
        listeners.push(addresses.listen(&host)?);
        hosts.push(host);
    }
    let coordination = coordination.spawn(&hosts, None, Some(&coordination_store))?;
    let http =
        arguments.serving.http.as_ref().map(|own| serve_http(own, &listeners)).transpose()?;
    if let Some((server, url)) = &http {
        log::info!("console on {url}");
        log::info!("metrics on http://{}/metrics", server.local_addr());
    }
    output::diagnostics(&project.warnings);
    // A large network takes as much memory as it was written as it does running.
    project.devices = project.devices.iter().map(DeviceSpec::without_networks).collect();
    drop(specs);
    bumpless_device::return_free_memory();
    log::info!("ready");

    let until = arguments.duration.and_then(stop::after);
    let reason = service::attend(&stop, until, &hosts).unwrap_or("the time is over");
    log::info!("stopping: {reason}");
    let containers = hosts.iter().flat_map(|host| host.device.status().containers);
    let faults = containers
        .filter(|own| {
            own.counters.faults > 0 && own.state == bumpless_model::command::RunState::Stopped
        })
        .count();
    let services: Vec<_> = hosts.iter().map(|host| host.services.clone()).collect();
    let saved = arguments.measure.then(|| measure::save(&project, &hosts));
    drop(coordination);
    // The last first, since it may write its safe values to a server of an earlier one.
    hosts.into_iter().rev().for_each(drop);
    drop((listeners, http));
    log::info!("stopped");
    saved.transpose()?;
    let has_failed = arguments.duration.is_some() && faults > 0
        || services.iter().any(|own| own.failed_conditions() > 0);
    Ok(if has_failed { Exit::Refused } else { Exit::Done })
}

fn own_store(arguments: &Run, device: &str) -> PathBuf {
    arguments.state.join(device.replace(['/', '.'], "_"))
}

/// With the folder for what it keeps.
fn prepare_coordination(
    project: &project::Loaded,
    specs: &[DeviceSpec],
    arguments: &Run,
) -> Result<(Prepared, PathBuf), Failure> {
    let (nats, is_whole) = (arguments.nats.options(), specs.len() == project.devices.len());
    let names: Vec<_> = specs.iter().map(|own| own.name.as_str()).collect();
    let agents = project.coordination().map_or(&[][..], |own| &own.rules.agents);
    let is_here = |agent: &Arc<str>| names.contains(&&**agent);
    if nats.is_none() && agents.iter().any(is_here) && !agents.iter().all(is_here) {
        let message =
            format!("{} must agree on its modes with devices that do not run here", names[0]);
        return Err(Failure::usage(message, "give --nats and --system, or leave out --device"));
    }
    // Processes for several devices of one system may share a store.
    let store = if is_whole { arguments.state.clone() } else { own_store(arguments, names[0]) };
    Ok((Prepared::new(nats.as_ref(), &names, !arguments.no_coordinator, Some(&store))?, store))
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
