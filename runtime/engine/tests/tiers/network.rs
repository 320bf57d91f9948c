//! Networks to link, and random ones.

use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_linker::{Blueprint, Design, Due, Linker, Member, ModeWiring, OutletPlan};
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::project::{FaultPolicy, OverflowPolicy, Settings, Timing};
use bumpless_model::st::Name;
use bumpless_model::{Catalog, Nanos, SourceFile, Span};

const TYPES: [&str; 13] = [
    "Fold", "Fold", "Fold", "Fold", "Both", "Choose", "Choose", "Rotate", "Spin", "Sum", "Large",
    "Spell", "Nest",
];
const CLOCKS: [&str; 2] = ["T#100us", "T#150us"];

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        (mixed ^ mixed >> 31) as usize % end
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }
}

pub fn linker() -> Linker {
    let source = SourceFile::new("types.st", include_str!("types.st"));
    let (declarations, diagnostics) = bumpless_formats::parse_types(&source);
    assert_eq!(diagnostics, []);
    let mut catalog = Catalog::new(bumpless_library::builtins());
    catalog.add(declarations);
    Linker::new(Compiler::new(catalog.into()))
}

/// Two clocks, `C0` and `C1`, and the blocks `B0`, `B1` and so on.
#[derive(Clone, Default)]
pub struct Network {
    pub types: Vec<&'static str>,
    pub events: Vec<(String, String)>,
    /// By block: whose output it reads.
    pub sources: Vec<usize>,
    pub settings: Settings,
    pub deadlines: Vec<(String, Nanos)>,
}

impl Network {
    /// A row of blocks that `C0` drives.
    pub fn row(blocks: usize) -> Self {
        let mut network = Self::default();
        (0..blocks).for_each(|_| network.append("Fold"));
        network
    }

    fn append(&mut self, type_name: &'static str) {
        let block = self.types.len();
        let from = block.checked_sub(1).map_or("C0.EO".into(), |own| format!("B{own}.X"));
        self.events.push((from, format!("B{block}.A")));
        self.types.push(type_name);
        self.sources.push(block.saturating_sub(1));
    }

    pub fn random(random: &mut Random) -> Self {
        let mut network = Self::default();
        (0..8 + random.below(24)).for_each(|_| network.append(random.pick(&TYPES)));
        (0..random.below(16)).for_each(|_| network.mutate(random));
        network.settle(random);
        network
    }

    fn settle(&mut self, random: &mut Random) {
        let deadline = random.pick(&[3_000, 90_000, 1_000_000]);
        self.settings = Settings {
            timing: random.one_in(2).then_some(Timing { period: deadline, budget: None, deadline }),
            on_fault: match random.below(8) {
                0 => FaultPolicy::Restart,
                1..4 => FaultPolicy::Raise("B0.B".into()),
                _ => FaultPolicy::SafeStop,
            },
            on_overflow: random.pick(&[OverflowPolicy::DropNewest, OverflowPolicy::Fault]),
            queue: random.pick(&[None, None, None, Some(3), Some(20)]),
            loop_budget: random.pick(&[11, 1000, 1000]),
            lenient: random.one_in(2),
            ..Settings::default()
        };
        let outputs = ["C0.EO", "C1.EO", "B3.X", "B5.Y"].map(String::from).into_iter();
        let deadline = |output| random.one_in(5).then(|| (output, random.pick(&[50_000, 90_000])));
        self.deadlines = outputs.filter_map(deadline).collect();
    }

    pub fn mutate(&mut self, random: &mut Random) {
        let (one, other) = (random.below(self.types.len()), random.below(self.types.len()));
        let input = format!("B{other}.{}", random.pick(&["A", "A", "B"]));
        match random.below(16) {
            0 | 1 => self.types[one] = random.pick(&TYPES),
            2..5 => self.sources[one] = other,
            5 => _ = self.events.remove(random.below(self.events.len())),
            6 => self.settle(random),
            7..10 => self.events.push((format!("C{}.EO", random.below(2)), input)),
            // A branch that meets the row again.
            11 | 12 if one + 2 < self.types.len() => {
                self.types[one] = random.pick(&["Rotate", "Choose"]);
                self.events.push((format!("B{one}.Y"), format!("B{}.A", one + 2)));
            }
            10 => self.append(random.pick(&TYPES)),
            // Few connections lead back, or every queue would overflow.
            _ if one < other || random.one_in(3) => {
                self.events.push((format!("B{one}.{}", random.pick(&["X", "Y"])), input));
            }
            _ => {}
        }
        let mut seen = std::collections::HashSet::new();
        self.events.retain(|own| seen.insert(own.clone()));
    }

    pub fn link(&self, linker: &Linker) -> Blueprint {
        let (span, name) = (Span::default(), |text: &str| Name::new(text, Span::default()));
        let instance = |own: &str, type_name: &str, period: Option<&str>| Instance {
            name: name(own),
            type_name: name(type_name),
            scope: Arc::default(),
            parameters: Vec::from_iter(period.map(|text| Parameter {
                pin: name("DT"),
                value: bumpless_formats::parse_value(text, span.clone()),
            })),
        };
        let (mut blocks, mut wires) =
            (vec![instance("START", "E_RESTART", None)], self.events.clone());
        for (index, period) in CLOCKS.into_iter().enumerate() {
            blocks.push(instance(&format!("C{index}"), "E_CYCLE", Some(period)));
            wires.extend(
                ["COLD", "WARM"].map(|own| (format!("START.{own}"), format!("C{index}.START"))),
            );
        }
        for (index, (type_name, source)) in self.types.iter().zip(&self.sources).enumerate() {
            blocks.push(instance(&format!("B{index}"), type_name, None));
            wires.push((format!("B{source}.Out"), format!("B{index}.In")));
        }
        let connect =
            |(source, destination)| Connection { source, destination, span: span.clone() };
        let connections: Vec<_> = wires.into_iter().map(connect).collect();
        let deadlines: Vec<_> =
            self.deadlines.iter().map(|(own, time)| (name(own), *time)).collect();
        let (blueprint, diagnostics) = linker.link(&Design {
            name: "R",
            span: &span,
            blocks: blocks
                .iter()
                .map(|instance| Member { instance, identity: 0, resolved: None })
                .collect(),
            connections: connections.iter().collect(),
            settings: &self.settings,
            deadlines: &deadlines,
        });
        blueprint.unwrap_or_else(|| panic!("{diagnostics:#?}"))
    }
}

/// Makes `C0` a source with a bound, and gives most events a deadline of their own.
pub fn add_plans(blueprint: &mut Blueprint, random: &mut Random) {
    let bound = random.pick(&[4_000, 80_000]);
    for block in &mut blueprint.blocks {
        for outlet in &mut block.outlets {
            let source = (block.path == "C0").then_some(0);
            outlet.deadline = source.map(|_| bound).or(outlet.deadline);
            let is_planned = source.is_some() || !random.one_in(8);
            let positions = (0..outlet.destinations.len() as u32).filter(|_| is_planned);
            let due = |position| Due {
                position,
                source: 0,
                deadline: bound - random.below(3) as Nanos,
                bound,
            };
            outlet.plan = Some(
                OutletPlan { source, dues: positions.map(due).collect(), ..OutletPlan::default() }
                    .into(),
            );
        }
    }
}

/// Adds a second mode, in which some blocks' events go elsewhere.
pub fn add_mode(blueprint: &mut Blueprint, random: &mut Random) {
    let (absent, fault_handler) = (vec![false; blueprint.blocks.len()], blueprint.fault_handler);
    let usual = ModeWiring { absent, fault_handler, ..ModeWiring::default() };
    let mut other = usual.clone();
    for (index, block) in (0..).zip(&blueprint.blocks).skip(1 + CLOCKS.len()) {
        if random.one_in(8) {
            let mut block = block.clone();
            block.outlets.swap(0, 1);
            other.rewired.push((index, block));
        }
    }
    blueprint.modes = vec![usual, other];
}
