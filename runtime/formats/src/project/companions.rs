//! The two files that commands write beside `project.ron`: measured times, and a remedy.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use bumpless_model::literal::TimeLiteral;
use bumpless_model::project::{ContainerSpec, DeviceSpec};
use bumpless_model::st::Name;
use bumpless_model::timing::{
    Adjustment, Companions, DeclaredPlatform, Execution, MAX_TIME, Measured, Stretch,
};
use bumpless_model::{Declaration, Nanos, SourceFile};
use sha2::{Digest, Sha256};

use super::node::{self, Fields, Node};
use super::{FORMAT_VERSION, Loader};
use crate::codes;

pub const MEASURED_FILE: &str = "measured.ron";
pub const REMEDY_FILE: &str = "remedy.ron";

/// For each of a project's own block types, a hash of its file and of the files without a block
/// type, whose functions and constants it may use.
fn fingerprints(types: &[Declaration]) -> BTreeMap<String, String> {
    let text = |own: &Declaration| own.name().span.file().map(|file| file.text().replace('\r', ""));
    let is_block = |own: &&Declaration| matches!(own, Declaration::Block(_));
    let mut files: Vec<_> = types.iter().filter(|own| !is_block(own)).collect();
    files.dedup_by_key(|own| own.name().span.file().map(Arc::as_ptr));
    let shared = files.into_iter().filter_map(text).fold(Sha256::new(), Sha256::chain_update);
    let mut by_file = BTreeMap::new();
    let entry = |own: &Declaration| {
        let hash = by_file.entry(own.name().span.file().map(Arc::as_ptr)).or_insert_with(|| {
            let hash = shared.clone().chain_update(text(own).unwrap_or_default()).finalize();
            hash[..8].iter().map(|byte| format!("{byte:02x}")).collect::<String>()
        });
        (own.name().text.clone(), hash.clone())
    };
    types.iter().filter(is_block).map(entry).collect()
}

fn type_of(action: &str) -> &str {
    action.split('.').next().unwrap_or(action)
}

pub fn measured_text(companions: &Companions, types: &[Declaration]) -> String {
    let time = |time: Nanos| format!("\"{}\"", TimeLiteral(time));
    let mut text = format!(
        "// The shortest and longest times that were seen. They are measured, not proven.\n\
             Measured(\n    format: {FORMAT_VERSION},\n    margin: {:?},\n    devices: {{\n",
        companions.margin
    );
    for (device, Measured { platform, execution }) in &companions.measured {
        let DeclaredPlatform { latency, overhead, wake_up, pause, .. } = *platform;
        let times =
            [("latency", latency), ("overhead", overhead), ("wake_up", wake_up), ("pause", pause)];
        let times: Vec<_> = (times.into_iter())
            .filter_map(|(key, own)| Some(format!("{key}: {}", time(own?))))
            .collect();
        _ = writeln!(text, "        {device:?}: (\n            platform: ({}),", times.join(", "));
        text += "            execution: {\n";
        for (action, Execution { best, worst }) in execution {
            _ = writeln!(text, "                {action:?}: ({}, {}),", time(*best), time(*worst));
        }
        text += "            },\n        ),\n";
    }
    text += "    },\n    // Times are void once their type's source has changed.\n    types: {\n";
    let actions = companions.measured.values().flat_map(|own| own.execution.keys());
    let measured: BTreeSet<_> = actions.map(|own| type_of(own)).collect();
    for (name, hash) in fingerprints(types).iter().filter(|(name, _)| measured.contains(&***name)) {
        _ = writeln!(text, "        {name:?}: {hash:?},");
    }
    text + "    },\n)\n"
}

/// Adds a remedy to the one that the device has, and returns the file's new text.
pub fn remedy_text(companions: &Companions, device: &str, added: &Adjustment) -> String {
    let mut remedies = companions.remedies.clone();
    let own = remedies.entry(device.to_owned()).or_default();
    own.periods_ns.extend(added.periods_ns.clone());
    own.shed.extend(added.shed.iter().cloned());
    let mut text = format!(
        "// Delete this file to return to the project as it is written.\n\
             Remedy(\n    format: {FORMAT_VERSION},\n    devices: {{\n"
    );
    for (device, Adjustment { periods_ns, shed }) in remedies {
        let periods: BTreeMap<_, _> = periods_ns
            .into_iter()
            .map(|(name, own)| (name, TimeLiteral(own).to_string()))
            .collect();
        _ = writeln!(text, "        {device:?}: (periods: {periods:?}, shed: {shed:?}),");
    }
    text + "    },\n)\n"
}

impl Loader<'_> {
    /// The devices have been read.
    pub fn companions(&mut self, folder: &Path) {
        self.project.companions.folder = Some(folder.to_owned());
        let mut devices = std::mem::take(&mut self.project.devices);
        type Reader<'a> = fn(&mut Loader<'a>, &Fields<'_>, &mut [DeviceSpec]);
        let files: [(_, &[&str], Reader<'_>); 2] = [
            (MEASURED_FILE, &["format", "margin", "devices", "types"], Self::measured),
            (REMEDY_FILE, &["format", "devices"], Self::remedy),
        ];
        for (name, keys, read) in files {
            let path = folder.join(name);
            let outcome = self.storage.has(&path).then(|| {
                let file: Arc<SourceFile> = self.storage.read(&path)?;
                let fields = self.known_fields(node::versioned_pairs(Node::root(&file)?)?, keys);
                read(self, &fields, &mut devices);
                Ok(())
            });
            self.diagnostics.extend(outcome.and_then(Result::err));
        }
        self.project.devices = devices;
    }

    fn measured(&mut self, root: &Fields<'_>, devices: &mut [DeviceSpec]) {
        let margin = root.get("margin").and_then(|node| {
            let margin = node.text().parse().ok().filter(|own| (1.0..=1000.0).contains(own));
            margin.or_else(|| self.refuse(node, "a factor from 1 to 1000", "write it like 1.5"))
        });
        let margin = margin.unwrap_or(self.project.companions.margin);
        let longer = |time: Nanos| ((time as f64 * margin).ceil() as Nanos).min(MAX_TIME);
        let entries = self.entries(root.get("types")).into_iter();
        let then: BTreeMap<_, _> =
            entries.filter_map(|(name, own)| Some((name.text, self.name(own)?.text))).collect();
        let now = fingerprints(&self.project.types);
        for (name, node) in self.entries(root.get("devices")) {
            let fields = self.fields(node, &["platform", "execution"]);
            let platform = fields.get("platform").map(|own| self.platform(own)).unwrap_or_default();
            let entries = self.entries(fields.get("execution")).into_iter();
            let mut execution: BTreeMap<_, _> =
                entries.filter_map(|(name, own)| Some((name.text, self.execution(own)?))).collect();
            let is_measured = !execution.is_empty();
            execution.retain(|action, _| then.get(type_of(action)) == now.get(type_of(action)));
            if let Some(device) = devices.iter_mut().find(|own| own.name == name.text) {
                let [latency, overhead, wake_up, pause] =
                    [platform.latency, platform.overhead, platform.wake_up, platform.pause]
                        .map(|time| time.map(longer));
                let padded = DeclaredPlatform { latency, overhead, wake_up, pause, ..platform };
                device.timing.platform = device.timing.platform.or(padded);
                let pad = |(action, own): (&String, &Execution)| {
                    let best = (own.best as f64 / margin) as Nanos;
                    (action.clone(), Execution { best, worst: longer(own.worst) })
                };
                for container in &mut device.containers {
                    let declared = Arc::make_mut(&mut container.declared);
                    declared.measured = is_measured.then(|| execution.iter().map(pad).collect());
                }
            }
            self.project.companions.measured.insert(name.text, Measured { platform, execution });
        }
        self.project.companions.margin = margin;
    }

    fn remedy(&mut self, root: &Fields<'_>, devices: &mut [DeviceSpec]) {
        for (device_name, node) in self.entries(root.get("devices")) {
            let fields = self.fields(node, &["periods", "shed"]);
            let Some(device) = devices.iter_mut().find(|own| own.name == device_name.text) else {
                self.outdated("device", &device_name);
                continue;
            };
            let mut adjustment = Adjustment::default();
            for (name, node) in self.entries(fields.get("periods")) {
                let mut timed =
                    device.containers.iter_mut().filter(|own| own.settings.timing.is_some());
                match (timed.find(|own| own.name.text == name.text), self.time_span(node, 1)) {
                    (Some(container), Some(period)) => {
                        if container.declared.max_period.is_some_and(|most| period > most) {
                            self.refuse::<()>(
                                node,
                                "at most the container's max_period",
                                "shorten it",
                            );
                        }
                        stretch(container, period);
                        adjustment.periods_ns.insert(name.text, period);
                    }
                    (None, _) => self.outdated("timed container", &name),
                    (_, None) => {}
                }
            }
            for name in self.list(&fields, "shed") {
                if device.containers.extract_if(.., |own| own.name.text == name.text).count() == 0 {
                    self.outdated("container", &name);
                }
                adjustment.shed.push(name.text);
            }
            self.project.companions.remedies.insert(device_name.text, adjustment);
        }
    }

    fn outdated(&mut self, what: &str, name: &Name) {
        let message = format!("the project has no {what} {name}");
        self.report(codes::BAD_SETTING, &name.span, message, "delete the entry, or this file");
    }
}

/// A period is never made shorter. The cyclic timers follow when the container is linked.
fn stretch(container: &mut ContainerSpec, period: Nanos) {
    let Some(timing) = container.settings.timing.as_mut().filter(|own| own.period < period) else {
        return;
    };
    let stretch = Stretch { from: timing.period, to: period };
    (timing.period, timing.deadline) = (period, stretch.of(timing.deadline));
    container.deadlines.iter_mut().for_each(|(_, deadline)| *deadline = stretch.of(*deadline));
    Arc::make_mut(&mut container.declared).stretch = stretch;
}
