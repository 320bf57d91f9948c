//! A swap of several devices: all verify before any commits, and all go back if one fails.
//!
//! Each swap is made under a lease, so the devices also go back if this command is killed.

use std::time::Duration;

use bumpless_access::{Client, Upload};
use bumpless_model::literal::OneLine;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{REPORT_FORMAT, Report};
use serde::Serialize;
use serde_json::json;

use super::await_probation;
use crate::arguments::{DEFAULT_DEVICE, Swap};
use crate::exit::{Exit, Failure, Outcome};
use crate::output::{self, say};
use crate::remote::follow;
use crate::stop::Stop;

/// In seconds: a lease, and the time between two renewals.
const LEASE: u32 = 10;
const RENEWAL: Duration = Duration::from_secs(2);

/// What has become of one device.
#[derive(Serialize)]
struct Part {
    device: String,
    /// Of its swap, or else of its plan.
    report: Report,
    /// Why it does not run the new version, or may not.
    failure: Option<String>,
    rolled_back: bool,
}

/// `None` if only one device is meant.
pub fn urls(arguments: &Swap, devices: &[DeviceSpec]) -> Option<Vec<String>> {
    let to = &arguments.remote.to;
    if to.contains(',') {
        return Some(to.split(',').map(|own| own.trim().to_owned()).collect());
    }
    let declared = devices.iter().map(|own| Some(format!("opc.tcp://{}", own.opcua.as_ref()?)));
    declared.collect::<Option<_>>().filter(|_| devices.len() > 1 && to == DEFAULT_DEVICE)
}

fn connect(
    arguments: &Swap,
    urls: &[String],
    devices: &[DeviceSpec],
) -> Result<Vec<(String, Client)>, Failure> {
    let mut clients = Vec::new();
    for url in urls {
        let client = Client::log_in(url, &arguments.remote.login)?;
        clients.push((client.status()?.device, client));
    }
    let help = "give --to one URL for each device of the project";
    let is_missing = |own: &&DeviceSpec| clients.iter().all(|(name, _)| *name != own.name);
    match devices.iter().find(is_missing) {
        Some(own) => Err(Failure::usage(
            format!("there are {} URLs, and none of them is {}", urls.len(), own.name),
            help,
        )),
        None if urls.len() > devices.len() => {
            Err(Failure::usage("there are more URLs than devices", help))
        }
        None => Ok(clients),
    }
}

fn cause(failure: Failure) -> String {
    failure.diagnostics.into_iter().map(|own| own.message).collect::<Vec<_>>().join("; ")
}

pub fn swap(arguments: &Swap, bundle: &str, urls: &[String], devices: &[DeviceSpec]) -> Outcome {
    if arguments.plan.is_some() || arguments.remedy.is_some() {
        return Err(Failure::usage("--plan and --remedy are for one device", "give --to one URL"));
    }
    let (clients, stop) = (connect(arguments, urls, devices)?, Stop::on_signals()?);
    let uploads = clients.iter().map(|(_, client)| client.upload(bundle));
    let uploads: Vec<_> = uploads.collect::<Result<_, _>>()?;
    uploads.iter().try_for_each(|own| own.plan())?;
    let mut parts = Vec::new();
    for ((device, client), upload) in clients.iter().zip(&uploads) {
        let report = follow(client, upload, &stop)?;
        let failure = (!report.accepted).then(|| "it refuses the change".to_owned());
        parts.push(Part { device: device.clone(), report, failure, rolled_back: false });
    }
    let commits = is_sound(&parts) && !arguments.dry_run;
    if commits {
        clients.iter().try_for_each(|(_, client)| client.lease(LEASE))?;
        std::thread::scope(|scope| {
            let (_working, done) = crossbeam_channel::bounded::<()>(0);
            for (_, client) in &clients {
                let done = done.clone();
                scope.spawn(move || {
                    while done.recv_timeout(RENEWAL).is_err_and(|own| own.is_timeout()) {
                        _ = client.lease(LEASE);
                    }
                });
            }
            commit(&mut parts, &clients, &uploads, !arguments.no_wait, &stop);
        });
        if is_sound(&parts) {
            confirm(&mut parts, &clients);
        }
    }
    show(&parts, arguments.remote.json, commits);
    let refusal =
        parts.iter().find(|own| !own.report.accepted).map(|own| own.report.verdict.into());
    Ok(if is_sound(&parts) { Exit::Done } else { refusal.unwrap_or(Exit::Refused) })
}

fn is_sound(parts: &[Part]) -> bool {
    parts.iter().all(|own| own.failure.is_none())
}

fn commit(
    parts: &mut [Part],
    clients: &[(String, Client)],
    uploads: &[Upload<'_>],
    waits: bool,
    stop: &Stop,
) {
    // From here on no error may end the command, since the others must go back.
    for (part, upload) in parts.iter_mut().zip(uploads) {
        part.failure = upload.swap(part.report.basis.as_ref()).err().map(|own| own.message);
    }
    for ((part, (_, client)), upload) in parts.iter_mut().zip(clients).zip(uploads) {
        match part.failure.is_none().then(|| follow(client, upload, stop)) {
            Some(Ok(report)) => {
                part.failure = (!report.accepted).then(|| "it refuses the change".to_owned());
                part.report = report;
            }
            Some(Err(why)) => {
                part.failure = Some(format!("its version is unknown: {}", cause(why)))
            }
            None => {}
        }
    }
    if is_sound(parts) && waits {
        for (part, (_, client)) in parts.iter_mut().zip(clients) {
            let verdict = await_probation(client, part.report.version, stop);
            part.failure = verdict.map_or_else(
                |why| Some(cause(why)),
                |own| Some(format!("its probation failed: {}", own?)),
            );
        }
    }
    if !is_sound(parts) {
        parts.iter_mut().zip(clients).for_each(|(part, (_, client))| take_back(part, client));
    }
}

/// All at once, to leave the least time in which only some have heard it.
fn confirm(parts: &mut [Part], clients: &[(String, Client)]) {
    std::thread::scope(|scope| {
        for (part, (_, client)) in parts.iter_mut().zip(clients) {
            let confirm = move || client.lease(0).and_then(|()| client.status());
            scope.spawn(move || {
                part.failure = match confirm() {
                    Ok(status) if status.version == part.report.version => None,
                    Ok(_) => Some("it has left the version before that was confirmed".into()),
                    Err(why) => {
                        Some(format!("it may not have heard the confirmation: {}", why.message))
                    }
                };
            });
        }
    });
    if !is_sound(parts) {
        parts.iter_mut().zip(clients).for_each(|(part, (_, client))| take_back(part, client));
    }
}

fn take_back(part: &mut Part, client: &Client) {
    if part.report.commit.is_none() {
        return;
    }
    let outcome = client.status().and_then(|status| match status.version == part.report.version {
        true => client.rollback().map(|own| own.accepted),
        // A failed probation has taken it back already.
        false => Ok(part.failure.is_some()),
    });
    match outcome {
        Ok(true) => part.rolled_back = true,
        Ok(false) => part.failure = Some("it was NOT rolled back; see its history".into()),
        Err(why) => part.failure = Some(format!("it was NOT rolled back: {}", why.message)),
    }
}

fn show(parts: &[Part], is_json: bool, has_tried: bool) {
    let is_applied = has_tried && is_sound(parts);
    if is_json {
        return output::json(
            &json!({"format": REPORT_FORMAT, "applied": is_applied, "devices": parts}),
        );
    }
    for Part { device, report, .. } in parts {
        say!("Plan of {}:", OneLine(device));
        output::plan(&report.plan);
        output::diagnostics(&report.diagnostics);
    }
    for Part { device, report, failure, rolled_back } in parts {
        let fate = match (rolled_back, report.commit) {
            (true, _) => "rolled back".into(),
            (false, Some(_)) => format!("version {} was committed", report.version),
            (false, None) => format!("verdict {}", output::verdict(report.verdict)),
        };
        let why = failure.as_ref().map(|own| format!("; {own}")).unwrap_or_default();
        say!("{}", OneLine(&format!("{device}: {fate}{why}")));
    }
    if is_applied {
        say!("All devices run the new version.");
    } else if !has_tried {
        say!("Nothing was changed.");
    }
}
