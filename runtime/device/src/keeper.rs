//! The device's side of the store. Trouble with the disk is reported, and never stops control.

use std::collections::VecDeque;

use bumpless_model::project::{Retention, START_BLOCK};
use bumpless_model::report::{AuditEntry, StoreStatus};
use bumpless_model::{Diagnostic, Span};
use bumpless_store::{Block, Head, Resource, Retained, Starts, Store, Version};
use parking_lot::Mutex;
use std::sync::Arc;

use crate::application::Application;
use crate::codes;
use crate::edition::Edition;

/// Audit entries that are kept in memory for want of a store.
const UNSTORED_ENTRIES: usize = 1000;

#[derive(Clone, Copy)]
enum Matter {
    Version,
    Retained,
    Audit,
}

#[derive(Default)]
pub(crate) struct Keeper {
    pub store: Option<Store>,
    /// What is on the disk, and the version whose files are all there.
    pub head: Option<Head>,
    pub adopted: Option<u64>,
    /// The fingerprint of the files that the device was started from.
    pub origin: String,
    pub retention: Retention,
    pub starts: Option<Starts>,
    /// The latest snapshot that is on the disk, and the version it is of.
    saved: Option<(u64, Retained)>,
    problems: [Option<String>; 3],
    unstored: VecDeque<AuditEntry>,
    /// For those who must not wait for the disk.
    pub status: Arc<Mutex<StoreStatus>>,
}

pub(crate) fn unusable(error: &bumpless_store::Error, help: &str) -> Diagnostic {
    Diagnostic::error(codes::BAD_STORE, &Span::default(), error.to_string()).help(help)
}

pub(crate) fn stored(application: &Application) -> Resource {
    let blocks =
        application.blocks.iter().filter(|(name, _)| *name != START_BLOCK).map(|(name, member)| {
            Block {
                name: name.clone(),
                type_name: member.instance.type_name.text.clone(),
                package: member.instance.scope.package.clone(),
                imports: member.instance.scope.imports.clone(),
                parameters: member
                    .instance
                    .parameters
                    .iter()
                    .map(|own| [own.pin.text.clone(), own.value.text.clone()])
                    .collect(),
                edits: member.edits.to_vec(),
            }
        });
    Resource {
        name: application.name.text.clone(),
        type_name: application.type_name.clone(),
        settings: application.settings.clone(),
        deadlines: application
            .deadlines
            .iter()
            .map(|(output, time)| (output.text.clone(), *time))
            .collect(),
        blocks: blocks.collect(),
        connections: application.connections().cloned().collect(),
    }
}

impl Keeper {
    pub fn go_without_store(&mut self, why: &str) {
        self.problems[Matter::Version as usize] =
            Some(format!("versions and retained values are not being kept: {why}"));
        self.publish();
    }

    /// Logs a problem once, and once when it is over. Returns whether there is none.
    fn note(&mut self, matter: Matter, result: Result<(), bumpless_store::Error>) -> bool {
        let what =
            ["the running version is", "retained values are", "the audit log is"][matter as usize];
        let problem = result.err().map(|error| format!("{what} not being kept: {error}"));
        match (&self.problems[matter as usize], &problem) {
            (None, Some(problem)) => log::error!("{problem}"),
            (Some(_), None) => log::info!("{what} being kept again"),
            _ => {}
        }
        self.problems[matter as usize] = problem;
        self.publish();
        self.problems[matter as usize].is_none()
    }

    fn publish(&self) {
        let problems = self.problems.iter().flatten().cloned().collect();
        *self.status.lock() =
            StoreStatus { boot_version: self.head.as_ref().map(|head| head.version), problems };
    }

    /// For the report of a change that a restart would not bring back.
    pub fn warning(&self) -> Option<Diagnostic> {
        let problem =
            self.problems[Matter::Version as usize].as_ref().filter(|_| self.store.is_some())?;
        let boots = self
            .head
            .as_ref()
            .map_or("the project's files".into(), |head| format!("version {}", head.version));
        Some(
            Diagnostic::warning(codes::NOT_STORED, &Span::default(), problem)
                .help(format!("until the disk takes it, a restart runs {boots}")),
        )
    }

    /// Whether the store exists and lags behind what runs.
    pub fn is_behind(&self) -> bool {
        self.store.is_some() && self.problems[Matter::Version as usize].is_some()
    }

    /// Puts a version on the disk. Returns whether it is there.
    pub fn stage(
        &mut self,
        edition: &Edition,
        (number, previous): (u64, Option<u64>),
        applications: &[&Application],
    ) -> bool {
        let Some(store) = &self.store else { return false };
        let (encoded, hash) = edition.sources.encoded();
        let version = Version {
            number,
            previous,
            project: hash.clone(),
            device: edition.spec.name.clone(),
            fingerprints: [edition.sources.fingerprint().clone(), self.origin.clone()],
            resources: applications.iter().map(|own| stored(own)).collect(),
        };
        let result = store.stage(&version, encoded.as_bytes());
        result.is_ok() || self.note(Matter::Version, result)
    }

    /// A staged version runs. Its retained values must be on the disk before it is made the one to start.
    pub fn adopt(
        &mut self,
        number: u64,
        retention: Retention,
        retained: impl FnOnce() -> Retained,
    ) {
        self.retention = retention;
        let Some(store) = &self.store else { return };
        let retained = retained();
        let result = if retained.is_empty() {
            store.forget_retained(number)
        } else {
            store.save_retained(number, &retained)
        };
        if result.is_ok() || self.note(Matter::Version, result) {
            (self.adopted, self.saved) = (Some(number), Some((number, retained)));
        }
    }

    /// Makes the running version, with these resources stopped, the one to start.
    pub fn activate(&mut self, stopped: Vec<String>, version: u64) {
        let Some(store) = self.store.as_ref().filter(|_| self.adopted == Some(version)) else {
            return;
        };
        let head = Head { version, stopped };
        let result = if self.head.as_ref() == Some(&head) {
            Ok(())
        } else {
            store.activate(&head).map(|()| store.prune(&head))
        };
        self.head = result.is_ok().then_some(head).or(self.head.take());
        self.note(Matter::Version, result);
    }

    /// They are kept with the version that a restart would run.
    pub fn save_retained(&mut self, retained: impl FnOnce() -> Retained) {
        let Some((store, head)) = self.store.as_ref().zip(self.head.as_ref()) else { return };
        let snapshot = (head.version, retained());
        if !snapshot.1.is_empty() && self.saved.as_ref() != Some(&snapshot) {
            let result = store.save_retained(snapshot.0, &snapshot.1);
            self.saved = self.note(Matter::Retained, result).then_some(snapshot);
        }
    }

    /// With its encoded bundle.
    pub fn read_version(&self, number: u64) -> Result<Option<(Version, Vec<u8>)>, Diagnostic> {
        let Some(store) = &self.store else { return Ok(None) };
        let read = || {
            store
                .version(number)?
                .map(|version| store.project(&version.project).map(|bundle| (version, bundle)))
                .transpose()
        };
        read().map_err(|error| {
            unusable(
                &error,
                "restore the store from a backup, or start from the project's files with --fresh",
            )
        })
    }

    pub fn forget_failed_starts(&self) {
        self.starts.iter().for_each(Starts::forget);
    }

    pub fn append(&mut self, entry: AuditEntry, is_durable: bool) {
        let Some(store) = &self.store else {
            self.unstored.push_back(entry);
            return drop(
                self.unstored.drain(..self.unstored.len().saturating_sub(UNSTORED_ENTRIES)),
            );
        };
        let result = store.append(&entry, is_durable);
        self.note(Matter::Audit, result);
    }

    pub fn audit(&self, limit: usize) -> Vec<AuditEntry> {
        let unstored = || {
            self.unstored.iter().skip(self.unstored.len().saturating_sub(limit)).cloned().collect()
        };
        self.store.as_ref().map_or_else(unstored, |store| store.audit(limit))
    }
}
