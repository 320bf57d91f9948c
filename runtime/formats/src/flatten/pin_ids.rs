//! Puts names in place of the pin `ID`s that EcoStruxure writes.

use bumpless_model::network::Instance;
use bumpless_model::st::attribute;
use bumpless_model::{Catalog, Network};
use rustc_hash::FxHashMap;

use crate::xml::PIN_ID_MARK;

/// `None` if the network's own connections and parameters use no `ID`.
pub fn with_names(network: &Network, catalog: &Catalog) -> Option<Network> {
    let ends = network.connections.iter().flat_map(|own| [&own.source, &own.destination]);
    let pins = network.blocks.iter().flat_map(|own| &own.parameters).map(|own| &own.pin.text);
    ends.chain(pins).find(|text| text.contains(PIN_ID_MARK))?;

    // A library type has no IDs, and the mark is then in front of the pin's name.
    let name = |block: Option<&Instance>, marked: &str| {
        let found = block.and_then(|own| catalog.block(&own.type_name, &own.scope).ok());
        let known = found.as_ref().and_then(|found| attribute(&found.attributes, marked));
        known.unwrap_or(marked.trim_start_matches(PIN_ID_MARK)).to_owned()
    };
    let blocks: FxHashMap<_, _> =
        network.blocks.iter().map(|own| (own.name.text.as_str(), own)).collect();
    let mut named = network.clone();
    for end in named.connections.iter_mut().flat_map(|own| [&mut own.source, &mut own.destination])
    {
        if let Some((block, marked)) = end.find(PIN_ID_MARK).map(|at| end.split_at(at)) {
            *end = format!(
                "{block}{}",
                name(blocks.get(block.trim_end_matches('.')).copied(), marked)
            );
        }
    }
    for (block, written) in named.blocks.iter_mut().zip(&network.blocks) {
        for parameter in
            block.parameters.iter_mut().filter(|own| own.pin.text.starts_with(PIN_ID_MARK))
        {
            parameter.pin.text = name(Some(written), &parameter.pin.text);
        }
    }
    Some(named)
}
