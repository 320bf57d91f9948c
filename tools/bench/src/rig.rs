//! A container on this thread, driven as a device drives it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use bumpless_compiler::Compiler;
use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Preparation, Rules, Slice, Step, Swap, Tier};
use bumpless_linker::{Design, Linker, Member};
use bumpless_model::command::Operation;
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::project::Settings;
use bumpless_model::st::Name;
use bumpless_model::{Catalog, Diagnostic, Nanos, SourceFile, Span};

/// Far longer than any cycle takes.
const PERIOD: Nanos = 1_000_000_000;

pub type Outcome<T> = Result<T, String>;

fn described(diagnostics: Vec<Diagnostic>) -> String {
    diagnostics.iter().map(|own| format!("{own}\n")).collect()
}

fn name(text: &str) -> Name {
    Name::new(text, Span::default())
}

/// A network that the block `Clock` drives.
pub struct Network {
    blocks: Vec<Instance>,
    connections: Vec<Connection>,
}

impl Network {
    pub fn new() -> Self {
        let mut network = Self { blocks: Vec::new(), connections: Vec::new() };
        network.add("START", "E_RESTART", &[]);
        network.add("Clock", "E_CYCLE", &[("DT", "T#1s")]);
        network.connect("START.COLD", "Clock.START");
        network
    }

    pub fn add(&mut self, block: &str, type_name: &str, parameters: &[(&str, &str)]) {
        let parameter = |(pin, text): &(&str, &str)| Parameter {
            pin: name(pin),
            value: bumpless_formats::parse_value(text, Span::default()),
        };
        let (scope, parameters) = (Arc::default(), parameters.iter().map(parameter).collect());
        self.blocks.push(Instance {
            name: name(block),
            type_name: name(type_name),
            scope,
            parameters,
        });
    }

    pub fn connect(&mut self, source: &str, destination: &str) {
        let (source, destination) = (source.into(), destination.into());
        self.connections.push(Connection { source, destination, span: Span::default() });
    }
}

pub fn linker(types: &str) -> Outcome<Linker> {
    let (declarations, diagnostics) =
        bumpless_formats::parse_types(&SourceFile::new("types", types));
    let mut catalog = Catalog::new(bumpless_library::builtins());
    catalog.add(declarations);
    match diagnostics.is_empty() {
        true => Ok(Linker::new(Compiler::new(catalog.into()))),
        false => Err(described(diagnostics)),
    }
}

struct Deaf;

impl Doorbell for Deaf {
    fn ring(&self) {}
}

pub struct Rig(pub Container);

impl Rig {
    pub fn new(
        linker: &Linker,
        network: &Network,
        tier: Tier,
        has_deadline: bool,
    ) -> Outcome<Self> {
        let member = |instance| Member { instance, identity: 0, resolved: None };
        let (blueprint, diagnostics) = linker.link(&Design {
            name: "Bench",
            span: &Span::default(),
            blocks: network.blocks.iter().map(member).collect(),
            connections: network.connections.iter().collect(),
            settings: &Settings::default(),
            deadlines: &Vec::from_iter(has_deadline.then(|| (name("Clock.EO"), PERIOD))),
        });
        let mut container = Container::default();
        let preparation = Preparation {
            running: &container.program().clone(),
            blueprint: blueprint.ok_or_else(|| described(diagnostics))?.into(),
            providers: &[],
            doorbell: &(Arc::new(Deaf) as Arc<dyn Doorbell>),
            rules: Rules::default(),
        };
        let mut swap = Swap::prepare_for(tier, preparation).map_err(described)?;
        if !container.commit(&mut swap, &mut Vec::new(), &[Step::Operate(Operation::Start, None)]) {
            return Err("the container did not take its program".into());
        }
        container.run(Slice::SHORTEST, &AtomicBool::new(false));
        Ok(Self(container))
    }

    /// Runs cycles with no rest between them, and gives the nanoseconds that they took.
    pub fn cycles(&mut self, count: u32) -> Outcome<f64> {
        let (container, interrupt, began) = (&mut self.0, AtomicBool::new(false), Instant::now());
        for _ in 0..count {
            let due = container.next_due().ok_or("the container has stopped")?;
            let mut slice = Slice::default();
            loop {
                container.advance(due + began.elapsed().as_nanos() as Nanos % (PERIOD / 2), false);
                container.run_ahead(slice.next(container), &interrupt, None);
                if container.is_quiet() {
                    break;
                }
            }
            container.set_time(container.now());
        }
        Ok(began.elapsed().as_nanos() as f64)
    }

    /// The LREAL `Out` of a block.
    pub fn out(&self, path: &str) -> Option<f64> {
        let program = self.0.program();
        let block = program.block(0, path)?;
        let (code, instance) = (program.code(block), &self.0.memory()[program.instance(block)]);
        let bytes = &instance[code.variables[code.variable("Out")?].range()];
        Some(f64::from_le_bytes(bytes.try_into().ok()?))
    }
}
