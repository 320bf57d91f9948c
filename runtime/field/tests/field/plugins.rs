//! Loading plugins, and surviving their faults.

use std::ffi::CStr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use bumpless_field::{Mode, Plugins};
use bumpless_plugin::driver::{Driver, DriverConfig, DriverHost, Problem};
use bumpless_plugin::layer::{Event, Layer, LinkConfig, LinkHost, SendError};

use crate::rig::{Rig, WORD, bundled, driver, eventually};

const LOOPBACK: &str = include_str!("../../../../plugins/examples/loopback.c");

fn build(folder: &Path, name: &str, source: &str) {
    let file = folder.join(name).with_extension("c");
    std::fs::write(folder.join("bumpless_plugin.h"), bumpless_plugin::HEADER).unwrap();
    std::fs::write(&file, source).unwrap();
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-std=c99", "-Wall", "-Werror", "-Wl,-z,lazy"]).arg(&file);
    assert!(cc.arg("-o").arg(file.with_extension("so")).status().unwrap().success());
}

#[test]
fn a_c_plugin_drives_points() {
    let (folder, mut plugins) = (tempfile::tempdir().unwrap(), Plugins::new());
    build(folder.path(), "loopback", LOOPBACK);
    plugins.add_folder(folder.path());
    let plant = driver("loopback", &[], &[("In", "x", None), ("Out", "x", Some(7))]);
    let rig = Rig::with(plugins, &[plant], Mode::Real).unwrap();
    let mut input = rig.bound("input", "In", WORD);
    input.expect("IND OK", "IN", 7);
    let mut output = rig.bound("output", "Out", WORD);
    output.set("OUT", 9).request();
    input.expect("IND OK", "IN", 9);
    assert_eq!(rig.field.status()[0].detail, "no hardware");
}

/// P4
#[test]
fn unsound_plugins_are_refused_at_load_with_file_and_reason() {
    let folder = tempfile::tempdir().unwrap();
    let unresolved = "int absent(void); int later(void) { return absent(); }";
    let cases = [
        ("a", LOOPBACK.replace("{BUMPLESS_ABI_VERSION", "{2"), "E0601", "ABI version 2"),
        ("b", format!("{LOOPBACK}{unresolved}"), "E0600", "absent"),
        ("c", "int unrelated;".into(), "E0600", "bumpless_plugin_entry"),
        ("d", LOOPBACK.replace("stop, free}", "stop, NULL}"), "E0602", "lacks"),
        ("e", LOOPBACK.replace("index == 0", "index < 9999"), "E0602", "does not end"),
        (
            "f",
            LOOPBACK.replace("BUMPLESS_EXT_DRIVER", "\"bumpless.driver/2\""),
            "E0602",
            "no extension",
        ),
        (
            "g",
            LOOPBACK.replace("{\"loopback\", create", "{\"Modbus-TCP\", create"),
            "E0603",
            "bumpless-modbus",
        ),
    ];
    cases.iter().for_each(|(name, source, ..)| build(folder.path(), name, source));
    build(folder.path(), "sound", LOOPBACK);
    std::fs::write(folder.path().join("text.so"), "no library").unwrap();
    let load = |folder: &Path, drivers: &[_]| {
        let mut plugins = bundled();
        plugins.add_folder(folder);
        Rig::with(plugins, drivers, Mode::Real).err().unwrap()
    };
    let errors = load(folder.path(), &[]);
    let expected = cases.iter().map(|(name, _, code, reason)| (*name, *code, *reason));
    assert_eq!(errors.len(), cases.len() + 1);
    for (error, (name, code, reason)) in
        errors.iter().zip(expected.chain([("text", "E0600", "short")]))
    {
        let names_both =
            error.message.contains(&format!("/{name}.so")) && error.message.contains(reason);
        assert!(&*error.code == code && names_both, "{error}");
    }
    assert_eq!(&*load(&folder.path().join("absent"), &[])[0].code, "E0600");
    let sound = tempfile::tempdir().unwrap();
    build(sound.path(), "sound", LOOPBACK);
    let errors = load(sound.path(), &[driver("loopback", &[], &[("In", "x", None)])]);
    assert_eq!(errors[0].message, "point In: no output has its address");
}

/// Panics in the call that its parameter, or its only setting, names.
struct Fragile(String);

impl Fragile {
    fn pass(&self, call: &str) {
        assert!(self.0 != call, "in {call}");
    }
}

impl Layer for Fragile {
    const NAME: &'static CStr = c"fragile";

    fn open(config: &LinkConfig, host: LinkHost) -> Result<Self, String> {
        let link = Self(config.parameters.clone());
        link.pass("open");
        host.event(Event::Opened, "");
        Ok(link)
    }

    fn send(&mut self, _: &[u8]) -> Result<(), SendError> {
        self.pass("send");
        Ok(())
    }
}

impl Driver for Fragile {
    const NAME: &'static CStr = c"fragile";

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let driver = Self(config.settings[0].1.clone());
        driver.pass("new");
        Ok(driver)
    }

    fn start(&mut self, _: DriverHost) -> Result<(), String> {
        self.pass("start");
        Ok(())
    }

    fn stop(&mut self, _: Duration) -> Result<(), String> {
        self.pass("stop");
        Ok(())
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        self.pass("drop");
    }
}

fn fragile() -> Plugins {
    let mut plugins = Plugins::new();
    plugins.add_bundled(bumpless_plugin::plugin!(drivers: [Fragile], layers: [Fragile])).unwrap();
    plugins
}

#[test]
fn a_panic_in_a_layer_faults_only_its_block() {
    let rig = Rig::with(fragile(), &[], Mode::Real).unwrap();
    let mut healthy = rig.open("publish", "fbdk[].fragile[]", &[], &[]);
    rig.open("publish", "fbdk[].fragile[drop]", &[], &[]).init(false);
    for call in ["open", "send"] {
        let mut block = rig.comm("publish", "P", &format!("fbdk[].fragile[{call}]"), &[], &[]);
        block.init(true).request();
        eventually(|| block.poll().is_none() && block.block.fault.is_some());
        assert_eq!((healthy.request().next().as_str(), healthy.block.fault), ("CNF OK", None));
    }
}

#[test]
fn a_panic_in_a_driver_is_reported() {
    let rig = |call| {
        let points = [("In", "x", None), ("Out", "x", Some(0))];
        Rig::with(fragile(), &[driver("fragile", &[("in", call)], &points)], Mode::Real)
    };
    assert_eq!(rig("new").err().unwrap()[0].message, "driver Plant: the plugin panicked: in new");
    rig("start").unwrap().bound("input", "In", WORD).expect("IND BAD_QUALITY", "QO", 0);
    for call in ["start", "stop"] {
        let rig = rig(call).unwrap();
        rig.field.shutdown();
        assert!(rig.field.status()[0].detail.contains(&format!("the plugin panicked: in {call}")));
    }
    drop(rig("drop"));
}
