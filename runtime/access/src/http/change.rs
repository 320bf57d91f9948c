//! The routes of the change view. A project is planned and swapped on all devices of the process.

use std::io::{Cursor, Write};
use std::path::{Component, Path};
use std::sync::Arc;
use std::time::Duration;

use bumpless_formats::Bundle;
use bumpless_model::report::{Basis, Intent, Report};
use hyper::StatusCode;
use serde::Deserialize;
use serde_json::json;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::api::{Call, parse};
use super::reply::{Answer, Reply};
use crate::security::Guard;

const POLL: Duration = Duration::from_millis(20);

pub fn plan(call: &Call) -> Answer {
    let part = |(device, guard): &(String, Arc<Guard>)| {
        let (before, report) =
            (guard.device.diagram(), guard.swap(&call.body, None, Intent::Trial));
        json!({"device": device, "report": report, "before": before, "after": guard.device.preview(&call.body)})
    };
    Ok(Reply::json(&call.site.devices.iter().map(part).collect::<Vec<_>>()))
}

/// Answers with the reports, up to the first refusal. The devices before that have gone back.
pub fn swap(call: &Call) -> Answer {
    #[derive(Deserialize)]
    struct Request {
        bundle: String,
        /// By device.
        bases: Vec<Basis>,
    }
    let (Request { bundle, bases }, devices) = (parse(&call.body)?, &call.site.devices);
    if bases.len() != devices.len() {
        return Err(Reply::refusal(
            StatusCode::BAD_REQUEST,
            "each device needs the basis of its plan",
        ));
    }
    let (mut reports, mut swapped) = (Vec::<Report>::new(), Vec::new());
    for ((_, guard), basis) in devices.iter().zip(&bases) {
        let report = guard.swap(bundle.as_bytes(), Some(basis), Intent::Commit);
        let is_accepted = report.accepted;
        swapped.extend(is_accepted.then(|| (guard.clone(), report.version)));
        reports.push(report);
        if !is_accepted {
            take_back(&swapped);
            return Ok(Reply::json(&reports));
        }
    }
    if swapped.len() > 1 {
        // A rollback compiles, and so needs such a stack.
        let thread = std::thread::Builder::new().name("probation".into()).stack_size(16 << 20);
        _ = thread.spawn(move || keep_together(&swapped));
    }
    Ok(Reply::json(&reports))
}

/// Each device comes with the version that it got.
fn take_back(swapped: &[(Arc<Guard>, u64)]) {
    for (guard, _) in
        swapped.iter().filter(|(own, version)| own.device.status().version == *version)
    {
        guard.device.rollback();
    }
}

/// If one fails its probation, the others go back too.
fn keep_together(swapped: &[(Arc<Guard>, u64)]) {
    while swapped.iter().any(|(own, _)| own.device.status().probation_ns.is_some()) {
        std::thread::sleep(POLL);
    }
    let has_failed = |(guard, version): &(Arc<Guard>, u64)| {
        let mut entries = guard.device.history(200).into_iter();
        entries.any(|own| own.action == "probation" && !own.accepted && own.version == *version)
    };
    if swapped.iter().any(has_failed) {
        take_back(swapped);
    }
}

pub fn cancel(call: &Call) -> Answer {
    let cancelled = call.site.devices.iter().filter(|(_, own)| own.device.cancel_verification());
    let count =
        cancelled.map(|(_, own)| own.record(&call.caller.actor, "cancel", Vec::new())).count();
    Ok(Reply::json(&(count > 0)))
}

/// A bundle's files as a ZIP archive, without the folders that all of them lie in.
pub fn archive(call: &Call) -> Answer {
    let bundle = Bundle::decode(&call.body)
        .map_err(|why| Reply::refusal(StatusCode::BAD_REQUEST, why.message))?;
    // No name may lead out of the folder that it is unpacked in.
    let plain = |path: &Path| -> Vec<String> {
        let names = path.components().filter(|own| matches!(own, Component::Normal(_)));
        names.map(|own| own.as_os_str().to_string_lossy().replace(['\\', ':'], "_")).collect()
    };
    let files: Vec<_> = bundle.files.iter().map(|(path, bytes)| (plain(path), bytes)).collect();
    let is_shared = |depth: &usize| {
        files.iter().all(|(own, _)| own.len() > depth + 1 && own[*depth] == files[0].0[*depth])
            && !files.is_empty()
    };
    let shared = (0..).take_while(is_shared).count();
    let write = || -> zip::result::ZipResult<_> {
        let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
        for (names, bytes) in &files {
            archive.start_file(names[shared..].join("/"), SimpleFileOptions::default())?;
            archive.write_all(bytes)?;
        }
        Ok(archive.finish()?.into_inner())
    };
    write()
        .map(|own| Reply::of("application/zip", own))
        .map_err(|why| Reply::refusal(StatusCode::BAD_REQUEST, why))
}
