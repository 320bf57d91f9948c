//! What a project declares about the state of the version that it replaces.
//!
//! A *variable* is named `Owner.name`, where the owner is a block type, or a block as
//! `Container.Block`, under its new name. A chart state is named likewise. What matches nothing in
//! the running version is ignored, so a declaration may stay after its swap.

use crate::st::Name;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mapping {
    /// Old and new paths of blocks.
    pub blocks: Vec<(Name, Name)>,
    /// A variable under its old name, and its new name alone.
    pub variables: Vec<(Name, Name)>,
    /// Likewise for chart states and enumerators.
    pub states: Vec<(Name, Name)>,
    /// Variables that move to their new type even if that loses something.
    pub convert: Vec<Name>,
    /// Variables, chart states and blocks whose state may be lost.
    pub discard: Vec<Name>,
    /// Event inputs to fire after the swap, if their block is new.
    pub trigger: Vec<Name>,
}

impl Mapping {
    /// The renames of the way back.
    pub fn inverse(&self) -> Self {
        let old_owner = |owner: &str| {
            let renamed = self.blocks.iter().find(|(_, new)| new.text == owner);
            renamed.map_or(owner, |(old, _)| &old.text).to_owned()
        };
        let invert = |(old, new): &(Name, Name)| {
            let (owner, name) = old.text.rsplit_once('.')?;
            Some((
                Name::new(format!("{}.{new}", old_owner(owner)), new.span.clone()),
                Name::new(name, old.span.clone()),
            ))
        };
        let variables: Vec<_> = self.variables.iter().filter_map(invert).collect();
        let convert_back = |converted: &Name| {
            let (owner, name) = converted.text.rsplit_once('.')?;
            let own = format!("{}.{name}", old_owner(owner));
            let name =
                variables.iter().find(|(new, _)| new.is(&own)).map_or(name, |(_, old)| &old.text);
            Some(Name::new(format!("{}.{name}", old_owner(owner)), converted.span.clone()))
        };
        Self {
            blocks: self.blocks.iter().map(|(old, new)| (new.clone(), old.clone())).collect(),
            states: self.states.iter().filter_map(invert).collect(),
            convert: self.convert.iter().filter_map(convert_back).collect(),
            variables,
            ..Self::default()
        }
    }
}
