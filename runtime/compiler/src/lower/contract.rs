//! The block types of plugins, whose pragmas the plugin host writes.

use bumpless_model::BlockType;
use bumpless_model::plugin::{
    EMITS_ATTRIBUTE, EXECUTION_ATTRIBUTE, MAY_EMIT_ATTRIBUTE, SERVICE_PREFIX, SPONTANEOUS_ATTRIBUTE,
};
use bumpless_model::st::{Direction, attribute};

use super::{Lowered, Lowering};
use crate::code::{ALIGNMENT, Contract, Reaction};
use crate::signature::Signature;

/// The variables of such a block lie like the members of a C struct, which the plugin works on in
/// place.
pub(super) fn is_plugin(block: &BlockType) -> bool {
    block.service().is_some_and(|own| own.starts_with(SERVICE_PREFIX))
}

pub(super) fn contract(block: &BlockType, signature: &Signature) -> Option<Contract> {
    let outputs = |list: Option<&str>| {
        let names = list.unwrap_or_default().split(',');
        names.filter_map(|name| signature.event_output(name.trim())).collect()
    };
    let reactions = block.interface.event_inputs.iter().map(|input| Reaction {
        emits: outputs(attribute(&input.attributes, EMITS_ATTRIBUTE)),
        may_emit: outputs(attribute(&input.attributes, MAY_EMIT_ATTRIBUTE)),
        execution: attribute(&input.attributes, EXECUTION_ATTRIBUTE).and_then(|t| t.parse().ok()),
    });
    let spontaneous = attribute(&block.attributes, SPONTANEOUS_ATTRIBUTE);
    is_plugin(block).then(|| Contract {
        reactions: reactions.collect(),
        is_deferred: spontaneous.is_some(),
        spontaneous: outputs(spontaneous),
    })
}

impl Lowering<'_> {
    /// Ends a plugin's struct, and puts the buffers of its pins behind it.
    pub(super) fn add_buffers(&mut self, signature: &Signature) -> Lowered<()> {
        self.reserve(&[], ALIGNMENT)?;
        for (index, pin) in signature.pins.iter().enumerate() {
            let slot = self.program.variables.get(index);
            let Some(slot) = slot.filter(|_| pin.direction != Direction::Input) else { continue };
            let (initial, alignment) =
                (self.program.image[slot.range()].to_vec(), slot.data_type.alignment());
            self.program.variables[index].buffer = Some(self.reserve(&initial, alignment)?);
        }
        Ok(())
    }
}
