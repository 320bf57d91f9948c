//! Moves arithmetic up to the loads that it uses.
//!
//! Cranelift's optimiser computes a value only where it is first needed, but keeps loads in their
//! place. Left so, an unrolled sum would make all its loads first, and spill them.

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};

pub(crate) fn hoist_arithmetic(function: &mut Function) {
    merge_blocks(function);
    let blocks = function.layout.blocks();
    let all: Vec<_> = blocks.flat_map(|block| function.layout.block_insts(block)).collect();
    let mut uses = SecondaryMap::<Value, u32>::new();
    all.iter().flat_map(|own| function.dfg.inst_values(*own)).for_each(|value| uses[value] += 1);
    for instruction in all {
        if is_arithmetic(function.dfg.insts[instruction].opcode()) {
            hoist(function, instruction, &uses);
        }
    }
}

/// Makes one block of two, where the first only leads to the second, and nothing else does.
fn merge_blocks(function: &mut Function) {
    let flow = ControlFlowGraph::with_function(function);
    let (dfg, layout) = (&function.stencil.dfg, &mut function.stencil.layout);
    for block in layout.blocks().collect::<Vec<_>>() {
        let mut ways = flow.pred_iter(block).map(|way| way.inst);
        let (Some(jump), None) = (ways.next(), ways.next()) else { continue };
        let Some(before) = layout.inst_block(jump) else { continue };
        if dfg.insts[jump].opcode() != Opcode::Jump
            || dfg.num_block_params(block) > 0
            || layout.is_cold(before) != layout.is_cold(block)
        {
            continue;
        }
        layout.remove_inst(jump);
        while let Some(instruction) = layout.first_inst(block) {
            layout.remove_inst(instruction);
            layout.append_inst(instruction, before);
        }
        layout.remove_block(block);
    }
}

/// These cannot trap, and give one value.
fn is_arithmetic(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(opcode, Fadd | Fsub | Fmul | Fdiv | Fneg | Fpromote | Fdemote | FcvtFromSint)
        || matches!(opcode, Iadd | Isub | Imul | Band | Bor | Bxor | Ishl | Ushr | Sshr)
        || matches!(opcode, Uextend | Sextend | Ireduce)
}

/// To just after the last of its operands, if that frees a register.
fn hoist(function: &mut Function, instruction: Inst, uses: &SecondaryMap<Value, u32>) {
    let (dfg, layout) = (&function.stencil.dfg, &mut function.stencil.layout);
    let block = layout.inst_block(instruction);
    let source =
        |value: &Value| dfg.value_def(*value).inst().filter(|own| layout.inst_block(*own) == block);
    let (mut constants, mut operands) = (Vec::new(), Vec::new());
    for value in dfg.inst_args(instruction) {
        let Some(own) = source(value) else { continue };
        let vector = dfg.inst_args(own).first().and_then(source);
        match (dfg.insts[own].opcode(), vector) {
            (Opcode::Iconst | Opcode::F32const | Opcode::F64const, _) => constants.push(own),
            (Opcode::Extractlane, Some(vector)) if dfg.insts[vector].opcode() == Opcode::Vconst => {
                constants.extend([vector, own])
            }
            _ => operands.push((*value, own)),
        }
    }
    let last = operands.into_iter().max_by(|one, other| layout.pp_cmp(one.1, other.1));
    let Some((_, mut last)) = last.filter(|(value, _)| uses[*value] == 1) else { return };
    for moved in constants.into_iter().chain([instruction]) {
        let Some(next) = layout.next_inst(last) else { return };
        if layout.pp_cmp(moved, next).is_gt() {
            layout.remove_inst(moved);
            layout.insert_inst(moved, next);
        }
        if layout.pp_cmp(moved, last).is_gt() {
            last = moved;
        }
    }
}
