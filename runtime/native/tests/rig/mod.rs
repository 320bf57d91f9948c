//! One block, run by the evaluator and as native code side by side. Every step checks that both
//! leave the same state, queue and troubles.

#![allow(unsafe_code, dead_code)]

use std::sync::Arc;

use bumpless_compiler::evaluate::Evaluator;
use bumpless_compiler::ir::Trouble;
use bumpless_compiler::machine::{Machine, flag};
use bumpless_compiler::signature::Specialization;
use bumpless_compiler::{BlockCode, Compiler};
use bumpless_model::st::Name;
use bumpless_model::{
    BlockType, Catalog, DataType, Declaration, Diagnostic, Scope, SourceFile, Span, Value, ValueRef,
};
use bumpless_native::NativeUnit;

const BUDGET: u32 = 10_000;
/// Address 0 means that a feed is not connected.
const THIS: usize = 8;

pub struct Rig {
    compiler: Compiler,
    pub code: Arc<BlockCode>,
    native: NativeUnit,
    memory: Vec<u8>,
    links: Vec<u32>,
    pub machine: Machine,
    pub budget: u32,
}

pub fn parse(source: &str) -> Vec<Declaration> {
    let (declarations, diagnostics) =
        bumpless_formats::parse_types(&SourceFile::new("test.st", source));
    assert_eq!(diagnostics, [], "{source}");
    declarations
}

pub fn compiler(source: &str) -> Compiler {
    let mut catalog = Catalog::new(bumpless_library::builtins());
    catalog.add(parse(source));
    Compiler::new(catalog.into())
}

pub fn block(compiler: &Compiler, name: &str) -> Arc<BlockType> {
    compiler.catalog().block(&Name::new(name, Span::default()), &Scope::default()).unwrap()
}

pub fn constant(
    compiler: &Compiler,
    text: &str,
    expected: Option<&DataType>,
) -> Result<Value, Diagnostic> {
    let span = SourceFile::new("value", text).span(0..text.len());
    compiler.constant(&bumpless_formats::parse_value(text, span), &Scope::default(), expected)
}

pub fn data_type(name: &str) -> DataType {
    DataType::from_name(name).unwrap()
}

/// A simple block `T` whose event `REQ` runs `body`. The body starts on line 2.
pub fn simple(variables: &str, body: &str) -> String {
    format!(
        "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT VAR {variables} END_VAR \
         ALGORITHM REQ\n{body}\nEND_ALGORITHM END_FUNCTION_BLOCK\n"
    )
}

/// The diagnostics of every declaration, as `CODE line: message`.
pub fn findings(source: &str) -> Vec<String> {
    let compiler = compiler(source);
    let all = parse(source).into_iter().flat_map(|declaration| compiler.check(&declaration));
    all.map(|own| format!("{} {}: {}", own.code, own.location.unwrap().line, own.message)).collect()
}

impl Rig {
    /// The block `T` of a source.
    pub fn new(source: &str) -> Self {
        Self::specialized(source, "T", &Specialization::default())
    }

    /// After one `REQ`, which must not fault.
    pub fn run(source: &str) -> Self {
        let mut rig = Self::new(source);
        rig.fire("REQ");
        assert_eq!(rig.fault(), None, "{source}");
        rig
    }

    pub fn specialized(source: &str, name: &str, specialization: &Specialization) -> Self {
        let compiler = compiler(source);
        let code =
            compiler.compile(&block(&compiler, name), specialization).unwrap_or_else(|errors| {
                panic!(
                    "{}\n{source}",
                    errors.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n")
                )
            });
        let native = bumpless_native::compile(&[&code.unit]).unwrap().remove(0);
        let mut memory = [&[0; THIS], &code.image[..]].concat();
        let mut links = vec![0; code.link_count as usize];
        links[0] = memory.len().next_multiple_of(8) as u32;
        memory.resize(links[0] as usize, 0);
        memory.extend(&code.constants);
        // Frames hold what the last instance left in them.
        memory.resize((links[0] + code.statics_size) as usize, 0xA5);
        for (edge, outlet) in (0..).zip(&code.outlets) {
            links[outlet.link as usize..][..2].copy_from_slice(&[edge, 1]);
        }
        Self { compiler, code, native, memory, links, machine: Machine::new(64), budget: BUDGET }
    }

    fn slot(&self, name: &str) -> &bumpless_compiler::code::Slot {
        &self.code.variables[self.code.variable(name).unwrap_or_else(|| panic!("no {name}"))]
    }

    fn read(&self, data_type: &DataType, at: usize) -> String {
        ValueRef { data_type, bytes: &self.memory[at..][..data_type.size()] }.to_string()
    }

    pub fn get(&self, name: &str) -> String {
        self.read(&self.slot(name).data_type, THIS + self.slot(name).offset as usize)
    }

    /// Several values, with blanks between them as between their names.
    pub fn values(&self, names: &str) -> String {
        names.split(' ').map(|name| self.get(name)).collect::<Vec<_>>().join(" ")
    }

    /// What an output's connections see.
    pub fn published(&self, name: &str) -> String {
        self.read(&self.slot(name).data_type, THIS + self.slot(name).buffer.unwrap() as usize)
    }

    /// Of the event inputs and then of the event outputs.
    pub fn counts(&self) -> Vec<u32> {
        let counters = &self.memory[THIS..]
            [self.code.counters.start as usize..self.code.counters.end as usize];
        counters.as_chunks().0.iter().map(|count| u32::from_le_bytes(*count)).collect()
    }

    pub fn set(&mut self, name: &str, text: &str) {
        let slot = self.slot(name).clone();
        let value = constant(&self.compiler, text, Some(&slot.data_type)).unwrap();
        self.memory[THIS..][slot.range()].copy_from_slice(&value.bytes);
    }

    pub fn force(&mut self, name: &str) {
        let link = self.slot(name).force_link.unwrap();
        self.links[link as usize] = 1;
    }

    /// Connects a pin, or the part of it at `path`, to a new buffer. Gives a way to read that.
    pub fn feed(&mut self, name: &str, path: &str, text: &str) -> impl Fn(&Self) -> String + use<> {
        let pin = self.code.variable(name).unwrap();
        let feed =
            self.code.feeds.iter().find(|feed| feed.pin == pin && feed.path == path).unwrap();
        let (value, at) = (constant(&self.compiler, text, None).unwrap(), self.memory.len());
        self.links[feed.link as usize] = at as u32;
        self.memory.extend(&value.bytes);
        move |rig| rig.read(&value.data_type, at)
    }

    /// Gives the events that were emitted.
    pub fn fire(&mut self, event: &str) -> Vec<&str> {
        let outlets = self.enter(self.code.signature.event_input(event).unwrap());
        outlets
            .into_iter()
            .map(|outlet| self.code.signature.event_outputs[outlet].name.as_str())
            .collect()
    }

    /// Gives the outlets that were emitted.
    pub fn enter(&mut self, entry: usize) -> Vec<usize> {
        let (function, this) = (self.code.entries[entry], THIS as u32);
        (self.machine.flags, self.machine.notices, self.machine.budget) = (0, 0, self.budget);
        let (mut machine, mut memory) = (self.machine.clone(), self.memory.clone());
        Evaluator {
            unit: &self.code.unit,
            machine: &mut machine,
            memory: &mut memory,
            this,
            links: &self.links,
        }
        .call(function, &[]);
        let native = self.native.entry(function).unwrap();
        // SAFETY: the memory and the links were made for this code.
        unsafe { native.call(&mut self.machine, &mut self.memory, this, self.links.as_ptr()) };
        assert_eq!(format!("{machine:?}"), format!("{:?}", self.machine), "the back ends differ");
        for slot in &self.code.variables {
            // As text, because the bits of a NaN are not defined.
            let evaluated =
                ValueRef { data_type: &slot.data_type, bytes: &memory[THIS..][slot.range()] };
            assert_eq!(
                evaluated.to_string(),
                self.read(&slot.data_type, THIS + slot.offset as usize),
                "{}",
                slot.name
            );
        }
        std::iter::from_fn(|| self.machine.pop()).map(|edge| edge as usize).collect()
    }

    fn trouble(&self, flag: u32, (trouble, site): (Trouble, u32)) -> Option<(Trouble, u32)> {
        (self.machine.flags & flag != 0)
            .then(|| (trouble, self.code.sites[site as usize].as_ref().unwrap().line))
    }

    /// With its line.
    pub fn fault(&self) -> Option<(Trouble, u32)> {
        self.trouble(flag::FAULT, self.machine.fault)
    }

    pub fn notice(&self) -> Option<(Trouble, u32)> {
        self.trouble(flag::NOTICE, self.machine.notice)
    }
}
