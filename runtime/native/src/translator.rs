//! The state of one function's translation, and its control flow.

use bumpless_compiler::ir::{Function, Label, Table};
use bumpless_compiler::optimise::Optimised;
use bumpless_compiler::routine::Routine;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value};
use cranelift_frontend::FunctionBuilder;
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};

use crate::locals::Locals;
use crate::storage::{Facts, Registers};

pub(crate) const ANY_ALIGNMENT: MemFlagsData = MemFlagsData::new().with_notrap();
pub(crate) const ALIGNED: MemFlagsData = MemFlagsData::trusted();

/// Every function of the general tier starts with the parameters of [`crate::RawEntry`].
pub(crate) const CONTEXT_PARAMETERS: usize = 6;

/// The IR function that is being translated.
pub(crate) struct Scope<'a> {
    pub function: &'a Function,
    /// If the function is this one's.
    pub optimised: Option<&'a Optimised>,
    /// They must stay where they are for as long as the code may run.
    pub routines: &'a [Routine],
    pub plain: &'a [u32],
    pub binding: Binding<'a>,
}

pub(crate) enum Binding<'a> {
    /// For any instance.
    Shared(Shared<'a>),
    /// For one instance, in line in a piece.
    Placed(Placed<'a>),
}

pub(crate) struct Shared<'a> {
    pub this: Value,
    /// The memory plus `this`.
    pub instance: Value,
    pub links: Value,
    pub slots: Value,
    pub memory_length: Value,
    pub callees: Callees<'a>,
}

/// The type's functions.
#[derive(Clone, Copy)]
pub(crate) enum Callees<'a> {
    InModule(&'a [FuncId]),
    At(&'a [Callee]),
}

/// A function that has been compiled.
#[derive(Clone, Copy)]
pub(crate) struct Callee {
    pub address: usize,
    /// See [`crate::call::context_needed`].
    pub context: usize,
}

pub(crate) struct Placed<'a> {
    pub this: u32,
    pub links: &'a [u32],
    pub frame: Value,
    /// The piece's table, and the offset in it that tells where the instance's links are.
    pub row: (Value, i32),
    pub callees: Callees<'a>,
    /// Where each outcome leads, and whether that is the unlikely way.
    pub outcomes: Vec<(Block, bool)>,
    pub fault: Block,
    pub has_troubles: bool,
}

pub(crate) struct Translator<'a> {
    pub builder: FunctionBuilder<'a>,
    pub module: &'a mut JITModule,
    pub machine: Value,
    pub memory: Value,
    pub scope: Scope<'a>,
    pub locals: Locals,
    /// Where each enclosing label's `Break` leads.
    pub exits: Vec<(Label, Block)>,
    pub facts: Facts,
    /// `Some` inside a loop.
    pub registers: Option<Registers>,
    pub is_reachable: bool,
    /// Whether new blocks are for code that seldom runs.
    pub is_cold: bool,
    /// Whether the budget is known to last for the enclosing loop.
    pub has_ample_budget: bool,
    /// The code points at these.
    pub tables: Vec<Table>,
    /// A jump that is not written yet, since its target may turn out to need no block of its own.
    pending: Option<Block>,
    /// What holds on every way that leads to a block so far.
    arrivals: SecondaryMap<Block, Option<Facts>>,
}

/// Starts a function, and gives its parameters. The machine and the memory come first.
pub(crate) fn begin(builder: &mut FunctionBuilder<'_>) -> Vec<Value> {
    let start = builder.create_block();
    builder.append_block_params_for_function_params(start);
    builder.switch_to_block(start);
    builder.seal_block(start);
    builder.block_params(start).to_vec()
}

impl<'a> Translator<'a> {
    pub fn new(
        builder: FunctionBuilder<'a>,
        module: &'a mut JITModule,
        parameters: &[Value],
        scope: Scope<'a>,
    ) -> Self {
        Self {
            builder,
            module,
            machine: parameters[0],
            memory: parameters[1],
            scope,
            locals: Locals::default(),
            exits: Vec::new(),
            facts: Facts::default(),
            registers: None,
            is_reachable: true,
            is_cold: false,
            has_ample_budget: false,
            tables: Vec::new(),
            pending: None,
            arrivals: SecondaryMap::new(),
        }
    }

    /// Translates the scope's function.
    pub fn body(&mut self, arguments: &[Value]) {
        self.declare_locals();
        (0..).zip(arguments).for_each(|(local, argument)| self.set_local(local, *argument));
        self.statements(&self.scope.function.body);
        if self.is_reachable {
            self.leave(None);
        }
    }

    /// Gives the tables, which must last as long as the code. Only an optimised function has any.
    pub fn finish(mut self) -> Vec<Table> {
        self.builder.seal_all_blocks();
        self.builder.finalize(self.module.target_config());
        self.tables
    }

    pub fn blocks<const N: usize>(&mut self) -> [Block; N] {
        let blocks = std::array::from_fn(|_| self.builder.create_block());
        blocks.iter().filter(|_| self.is_cold).for_each(|own| self.builder.set_cold_block(*own));
        blocks
    }

    pub fn cold_block(&mut self) -> Block {
        let [block] = self.blocks();
        self.builder.set_cold_block(block);
        block
    }

    /// Notes a branch to a block, which the caller writes.
    pub fn arrive(&mut self, block: Block) {
        match &mut self.arrivals[block] {
            Some(earlier) => earlier.intersect(&self.facts),
            first => *first = Some(self.facts.clone()),
        }
    }

    pub fn jump(&mut self, to: Block) {
        if std::mem::take(&mut self.is_reachable) {
            self.pending = Some(to);
        }
    }

    pub fn fork(&mut self, condition: Value, then: Block, otherwise: Block) {
        self.arrive(then);
        self.arrive(otherwise);
        self.builder.ins().brif(condition, then, [], otherwise, []);
        self.is_reachable = false;
    }

    /// Goes on here unless the condition holds.
    pub fn branch_off(&mut self, condition: Value, to: Block) {
        let [staying] = self.blocks();
        self.fork(condition, to, staying);
        self.start(staying);
    }

    pub fn write_pending_jump(&mut self) {
        if let Some(to) = self.pending.take() {
            self.arrive(to);
            self.builder.ins().jump(to, []);
        }
    }

    /// Goes on in a block, once all ways into it are known. False if there are none.
    pub fn start(&mut self, block: Block) -> bool {
        if self.arrivals[block].is_none() {
            if self.pending != Some(block) {
                return false;
            } else if !self.builder.func.layout.is_cold(block) {
                (self.pending, self.is_reachable) = (None, true);
                return true;
            }
        }
        self.write_pending_jump();
        self.builder.switch_to_block(block);
        self.builder.seal_block(block);
        self.facts = self.arrivals[block].take().unwrap_or_default();
        self.is_reachable = true;
        true
    }
}
