//! Small random networks of charts and timers, and their text.

use std::fmt::Write;
use std::sync::LazyLock;

pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        ((mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB) >> 33) as usize % count
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }
}

/// A block's variables. Only the event `A` samples `x`, and only `P` publishes `q`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Variables {
    pub state: usize,
    pub x: bool,
    pub q: bool,
    pub published: bool,
    pub n: usize,
    pub marks: [bool; 2],
}

const FAMILIES: usize = 24;
const FAMILY: usize = 3;
pub const LEVELS: usize = 6;
pub const STATES: usize = 3;
pub const INPUTS: [&str; 2] = ["A", "B"];
pub const OUTPUTS: [&str; 2] = ["P", "R"];

/// Each with its meaning, given the variables and the input `L`.
pub type Guard = (&'static str, fn(&Variables, usize) -> bool);
pub type Statement = (&'static str, fn(&mut Variables));

const GUARDS: [Guard; 9] = [
    ("X", |own, _| own.x),
    ("NOT X", |own, _| !own.x),
    ("Q", |own, _| own.q),
    ("X XOR Q", |own, _| own.x != own.q),
    ("N = 2", |own, _| own.n == 2),
    ("N < 1 OR X", |own, _| own.n < 1 || own.x),
    ("Marks[N MOD 2 + 1]", |own, _| own.marks[own.n % 2]),
    ("L = 3", |_, level| level == 3),
    ("L > 4 AND NOT Q", |own, level| level > 4 && !own.q),
];

const STATEMENTS: [Statement; 9] = [
    ("Q := TRUE;", |own| own.q = true),
    ("Q := FALSE;", |own| own.q = false),
    ("Q := X;", |own| own.q = own.x),
    ("Q := NOT Q;", |own| own.q = !own.q),
    ("Q := Marks[2];", |own| own.q = own.marks[1]),
    ("N := (N + 1) MOD 3;", |own| own.n = (own.n + 1) % 3),
    ("IF X THEN N := 0; END_IF;", |own| own.n *= usize::from(!own.x)),
    ("Marks[N MOD 2 + 1] := X OR Q;", |own| own.marks[own.n % 2] = own.x || own.q),
    ("IF Q THEN RETURN; END_IF; N := 2;", |own| own.n = if own.q { own.n } else { 2 }),
];

#[derive(Clone)]
pub struct Transition {
    pub from: usize,
    pub to: usize,
    pub event: Option<usize>,
    pub guard: Option<Guard>,
}

#[derive(Clone)]
pub struct Chart {
    /// By state: its algorithm and its event output.
    pub actions: Vec<(Statement, Option<usize>)>,
    pub transitions: Vec<Transition>,
}

/// Compiling takes most of a test's time, so all networks draw on these. Each family has charts
/// that differ only a little.
pub static CHARTS: LazyLock<Vec<Chart>> = LazyLock::new(|| {
    let dice = &mut Dice(61499);
    (0..FAMILIES)
        .flat_map(|_| {
            let first = Chart::random(dice);
            [0; FAMILY].map(|_| first.changed(dice))
        })
        .collect()
});

#[derive(Clone)]
pub struct Block {
    pub chart: usize,
    /// By event output.
    pub targets: [Vec<Target>; 2],
    /// The block whose `Q` is connected to `X`.
    pub source: Option<usize>,
    pub has_free_x: bool,
    pub has_level: bool,
}

#[derive(Clone)]
pub struct Timer {
    pub is_cyclic: bool,
    pub seconds: usize,
    pub targets: Vec<Target>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Target {
    Input(usize, usize),
    Start(usize),
    Stop(usize),
}

#[derive(Clone)]
pub struct Network {
    pub blocks: Vec<Block>,
    pub timers: Vec<Timer>,
    pub cold: Vec<Target>,
    /// Each with whether it is fair.
    pub free: Vec<(Target, bool)>,
    pub overlaps: bool,
    /// The most steps that the interpreter spends on it. Most networks are small, for speed.
    pub effort: usize,
}

impl Target {
    pub fn name(self) -> String {
        match self {
            Self::Input(block, event) => format!("B{block}.{}", INPUTS[event]),
            Self::Start(timer) => format!("T{timer}.START"),
            Self::Stop(timer) => format!("T{timer}.STOP"),
        }
    }
}

/// Events go only to later blocks and to timers, so every chain ends.
fn targets(dice: &mut Dice, blocks: std::ops::Range<usize>, timers: usize) -> Vec<Target> {
    let inputs = blocks.flat_map(|block| [0, 0, 1].map(|event| Target::Input(block, event)));
    let timers =
        (0..timers).flat_map(|own| [Target::Start(own), Target::Start(own), Target::Stop(own)]);
    let all: Vec<_> = inputs.chain(timers).collect();
    let count = (1 + dice.below(2)).min(all.len());
    let mut chosen: Vec<_> = (0..count).map(|_| all[dice.below(all.len())]).collect();
    chosen.dedup();
    chosen
}

fn action(dice: &mut Dice) -> (Statement, Option<usize>) {
    (STATEMENTS[dice.below(STATEMENTS.len())], [Some(0), Some(0), Some(1), None][dice.below(4)])
}

/// One without an event leads to a later state, so the chart comes to rest.
fn transition(dice: &mut Dice, from: usize, to: usize) -> Transition {
    let guard = dice.one_in(2).then(|| GUARDS[dice.below(GUARDS.len())]);
    let event = (to <= from || !dice.one_in(5)).then(|| dice.below(3) / 2);
    Transition { from, to, event, guard }
}

impl Chart {
    fn random(dice: &mut Dice) -> Self {
        let extra: Vec<_> = (0..2).map(|_| (dice.below(STATES), dice.below(STATES))).collect();
        let ring = (0..STATES).map(|own| (own, (own + 1) % STATES));
        Self {
            transitions: extra
                .into_iter()
                .chain(ring)
                .map(|(from, to)| transition(dice, from, to))
                .collect(),
            actions: (0..STATES).map(|_| action(dice)).collect(),
        }
    }

    fn changed(&self, dice: &mut Dice) -> Self {
        let mut own = self.clone();
        own.actions[dice.below(STATES)] = action(dice);
        let altered = &mut own.transitions[dice.below(self.transitions.len())];
        *altered = transition(dice, altered.from, altered.to);
        own
    }

    pub fn text(&self, number: usize) -> String {
        let (mut states, mut transitions, mut algorithms) =
            (String::new(), String::new(), String::new());
        for (state, ((statement, _), output)) in self.actions.iter().enumerate() {
            let output = output.map(|own| format!(" -> {}", OUTPUTS[own])).unwrap_or_default();
            write!(states, "S{state} : Do{state}{output}; ").unwrap();
            writeln!(algorithms, "ALGORITHM Do{state} {statement} END_ALGORITHM").unwrap();
        }
        for Transition { from, to, event, guard } in &self.transitions {
            let guard = guard.map(|(own, _)| format!("[{own}]")).unwrap_or_default();
            let condition = format!("{}{guard}", event.map_or("", |own| INPUTS[own]));
            let condition = if condition.is_empty() { "1" } else { &condition };
            write!(transitions, "S{from} TO S{to} := {condition}; ").unwrap();
        }
        format!(
            "FUNCTION_BLOCK Type{number}
EVENT_INPUT A WITH X, L; B; END_EVENT EVENT_OUTPUT P WITH Q; R; END_EVENT
VAR_INPUT X : BOOL; L : INT; END_VAR VAR_OUTPUT Q : BOOL; END_VAR
VAR N : INT; Marks : ARRAY[1..2] OF BOOL; END_VAR
EC_STATES {states}END_STATES
EC_TRANSITIONS {transitions}END_TRANSITIONS
{algorithms}END_FUNCTION_BLOCK
"
        )
    }
}

impl Network {
    pub fn random(dice: &mut Dice) -> Self {
        let (blocks, timers) = (1 + dice.below(3), dice.below(3));
        let block = |dice: &mut Dice, index: usize| {
            let source = dice.one_in(2).then(|| dice.below(blocks));
            Block {
                chart: dice.below(CHARTS.len()),
                targets: [0; 2].map(|_| targets(dice, index + 1..blocks, timers)),
                has_free_x: source.is_none() && dice.one_in(2),
                has_level: index == 0 && dice.one_in(6),
                source,
            }
        };
        let timer = |dice: &mut Dice| Timer {
            is_cyclic: dice.one_in(2),
            seconds: 1 + dice.below(3),
            targets: targets(dice, 0..blocks, timers),
        };
        let mut cold = targets(dice, 0..blocks, 0);
        cold.extend((0..timers).filter(|_| !dice.one_in(3)).map(Target::Start));
        let is_closed = timers > 0 && dice.one_in(3);
        let free = targets(dice, 0..blocks.min(2), 0).into_iter().filter(|_| !is_closed);
        Self {
            free: free.map(|own| (own, dice.one_in(3))).collect(),
            blocks: (0..blocks).map(|index| block(dice, index)).collect(),
            timers: (0..timers).map(|_| timer(dice)).collect(),
            overlaps: dice.one_in(2),
            effort: if dice.one_in(40) { 10_000 } else { 700 },
            cold,
        }
    }

    /// Another version, with the same names and data connections.
    pub fn changed(&self, dice: &mut Dice) -> Self {
        let (mut own, blocks, timers) = (self.clone(), self.blocks.len(), self.timers.len());
        for _ in 0..1 + dice.below(3) {
            let index = dice.below(blocks);
            let block = &mut own.blocks[index];
            match dice.below(5) {
                0 if timers > 0 => own.timers[dice.below(timers)].seconds = 1 + dice.below(3),
                1 => block.targets[dice.below(2)] = targets(dice, index + 1..blocks, timers),
                _ => block.chart = block.chart / FAMILY * FAMILY + dice.below(FAMILY),
            }
        }
        own
    }

    pub fn types(&self) -> String {
        let used: std::collections::BTreeSet<_> = self.blocks.iter().map(|own| own.chart).collect();
        used.into_iter().map(|own| CHARTS[own].text(own)).collect()
    }

    pub fn project(&self, properties: &[String], fair: &[String]) -> String {
        let (mut blocks, mut wires, mut inputs) = (String::new(), Vec::new(), String::new());
        let wired = |from: String, targets: &[Target]| {
            targets.iter().map(|own| format!("{from} -> {}", own.name())).collect::<Vec<_>>()
        };
        wires.extend(wired("START.COLD".into(), &self.cold));
        for (index, block) in self.blocks.iter().enumerate() {
            write!(blocks, r#""B{index}": "Type{}", "#, block.chart).unwrap();
            for (output, targets) in OUTPUTS.iter().zip(&block.targets) {
                wires.extend(wired(format!("B{index}.{output}"), targets));
            }
            wires.extend(block.source.map(|own| format!("B{own}.Q -> B{index}.X")));
            inputs.extend(block.has_free_x.then(|| format!(r#""M.B{index}.X": "free", "#)));
            inputs.extend(
                block.has_level.then(|| format!(r#""M.B{index}.L": "choice 0..{}", "#, LEVELS - 1)),
            );
        }
        for (index, Timer { is_cyclic, seconds, targets }) in self.timers.iter().enumerate() {
            let kind = if *is_cyclic { "E_CYCLE" } else { "E_DELAY" };
            write!(blocks, r#""T{index}": ("{kind}", {{"DT": "T#{seconds}s"}}), "#).unwrap();
            wires.extend(wired(format!("T{index}.EO"), targets));
        }
        for (target, is_fair) in &self.free {
            write!(
                inputs,
                r#""M.{}": "{}", "#,
                target.name(),
                if *is_fair { "fair" } else { "free" }
            )
            .unwrap();
        }
        let named =
            properties.iter().enumerate().map(|(index, own)| format!("\n\"p{index}\": {own:?},"));
        format!(
            r#"Project(format: 1, containers: {{"M": (blocks: {{{blocks}}},
connections: {wires:?})}},
verify: (time_step: "T#1s", time_limit: "T#1h", arrivals: {}, inputs: {{{inputs}}}, fair: {fair:?},
properties: {{{}}}))"#,
            if self.overlaps { "AnyTime" } else { "BetweenChains" },
            named.collect::<String>(),
        )
    }
}
