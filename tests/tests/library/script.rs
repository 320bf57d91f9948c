//! Puts one block through a script in the simulator.
//!
//! A script's first line is the type and its parameters. Each further line is a step:
//!
//! ```text
//! @20 IN=TRUE REQ -> Q=TRUE #CNF=1
//! ```
//!
//! That is: at 20 ms, feed TRUE to `IN` and fire `REQ`; then `Q` has been published as TRUE, and
//! `CNF` has occurred once since the start. Every part may be left out. A step without a time comes
//! just after the one before. Values hold no spaces, and may be `NAN` or `INF`.

use std::collections::BTreeSet;

use bumpless_tests::{Boot, Folder};

const SUBJECT: &str = "Subject";

struct Rig {
    boot: Boot,
    blocks: BTreeSet<String>,
    triggers: Vec<String>,
    /// The pin that holds an observation, the expected literal, and where the script says so.
    expectations: Vec<(String, String, String)>,
}

/// Panics at the first expectation that does not hold.
pub fn run(script: &str) {
    run_with_types(script, "");
}

pub fn run_with_types(script: &str, types: &str) {
    let mut lines = script.lines().map(str::trim).filter(|line| !line.is_empty());
    let mut heading = lines.next().expect("a type").split_whitespace();
    let mut rig = Rig {
        boot: Boot::new("RES"),
        blocks: BTreeSet::new(),
        triggers: Vec::new(),
        expectations: Vec::new(),
    };
    rig.create(SUBJECT, heading.next().expect("a type"));
    for (pin, value) in heading.map(assignment) {
        rig.add(|boot| boot.write(&format!("{SUBJECT}.{pin}"), value));
    }
    let steps: Vec<_> = lines.collect();
    let mut micros = 0;
    for (index, line) in steps.iter().enumerate() {
        let (stimulus, expected) = line.split_once("->").unwrap_or((line, ""));
        micros += 10;
        for word in stimulus.split_whitespace() {
            if let Some(millis) = word.strip_prefix('@') {
                micros = 1000 * millis.parse::<u64>().expect("milliseconds");
            } else if let Some((pin, value)) = word.split_once('=') {
                let turns = |steps: &[&str]| steps.iter().filter(|step| feeds(step, pin)).count();
                rig.feed(pin, value, turns(&steps[..index]), turns(&steps), micros);
            } else {
                rig.trigger(&format!("{SUBJECT}.{word}"), micros + 1);
            }
        }
        for (pin, value) in expected.split_whitespace().map(assignment) {
            rig.observe(pin, value, micros + 2, format!("{pin} in step {}: {line}", index + 1));
        }
    }
    rig.check(micros + 10, types);
}

fn assignment(word: &str) -> (&str, &str) {
    word.split_once('=').expect("PIN=VALUE")
}

fn feeds(step: &str, pin: &str) -> bool {
    let mut stimulus = step.split_whitespace().take_while(|word| *word != "->");
    stimulus.any(|word| word.split_once('=').is_some_and(|(own, _)| own == pin))
}

impl Rig {
    /// Whether the block is new.
    fn create(&mut self, name: &str, type_name: &str) -> bool {
        let is_new = self.blocks.insert(name.into());
        if is_new {
            self.add(|boot| boot.block(name, type_name, &[]));
        }
        is_new
    }

    fn add(&mut self, commands: impl FnOnce(Boot) -> Boot) {
        self.boot.requests.extend(commands(Boot::change("RES")).requests);
    }

    fn trigger(&mut self, pin: &str, micros: u64) {
        self.triggers.push(format!("--trigger=RES.{pin}@T#{micros}us"));
    }

    /// Each value has a block of its own, and a selector passes them to the pin in turn.
    fn feed(&mut self, pin: &str, value: &str, turn: usize, turns: usize, micros: u64) {
        let (selector, source) = (format!("Feed_{pin}"), format!("Value_{pin}_{turn}"));
        let (type_name, operand) = match value {
            "NAN" => ("F_SQRT", "LREAL#-1.0"),
            "INF" => ("F_EXP", "LREAL#1000.0"),
            _ => ("F_MOVE", value),
        };
        if self.create(&selector, &format!("F_SEL_E_{}", turns.max(2))) {
            self.add(|boot| boot.connect(&format!("{selector}.OUT"), &format!("{SUBJECT}.{pin}")));
        }
        self.create(&source, type_name);
        self.add(|boot| boot.write(&format!("{source}.IN"), operand));
        self.add(|boot| boot.connect(&format!("{source}.OUT"), &format!("{selector}.IN{turn}")));
        self.add(|boot| boot.connect(&format!("{source}.CNF"), &format!("{selector}.REQ{turn}")));
        self.trigger(&format!("{source}.REQ"), micros);
    }

    fn observe(&mut self, pin: &str, expected: &str, micros: u64, place: String) {
        let mut source = format!("{SUBJECT}.{pin}");
        if let Some(event) = pin.strip_prefix('#') {
            let counter = format!("Count_{event}");
            if self.create(&counter, "E_CTU") {
                self.add(|boot| {
                    boot.connect(&format!("{SUBJECT}.{event}"), &format!("{counter}.CU"))
                });
            }
            source = format!("{counter}.CV");
        }
        let latch = format!("Latch_{}", self.expectations.len());
        self.create(&latch, "F_MOVE");
        self.add(|boot| boot.connect(&source, &format!("{latch}.IN")));
        self.trigger(&format!("{latch}.REQ"), micros);
        self.expectations.push((format!("RES.{latch}.OUT"), expected.into(), place));
    }

    fn check(&self, micros: u64, types: &str) {
        assert!(!self.expectations.is_empty(), "the script expects nothing");
        let report = self.simulate(micros, types);
        for (pin, expected, place) in &self.expectations {
            let found = report["values"][pin].as_str().expect("a literal");
            assert!(agree(found, expected), "found {found} for {place}");
        }
    }

    fn simulate(&self, micros: u64, types: &str) -> serde_json::Value {
        let folder = Folder::with(&[("rig.fboot", &self.boot.clone().start().text())]);
        let duration = format!("--for=T#{micros}us");
        let mut arguments = vec!["sim", "rig.fboot", "--json", &duration];
        if !types.is_empty() {
            folder.write("types/rig.st", types);
            arguments.push("--types=types");
        }
        arguments.extend(self.triggers.iter().map(String::as_str));
        folder.run(&arguments).expect(0, &[]).json()
    }
}

/// Reals agree to six digits, and a type in front of a number is ignored.
fn agree(found: &str, expected: &str) -> bool {
    let bare = found.split_once('#').map_or(found, |(_, bare)| bare);
    match (bare.parse::<f64>(), expected.parse::<f64>()) {
        (Ok(found), Ok(real)) if expected.contains('.') => {
            (found - real).abs() <= 1e-6 * real.abs().max(1.0)
        }
        _ => found == expected || bare == expected,
    }
}
