//! The `%name%` placeholders in the parameters of 4diac 1.x and 2.x.

use bumpless_model::network::Parameter;
use bumpless_model::project::DeviceSpec;
use rustc_hash::FxHashMap;

use crate::parse_value;

/// No value that 4diac can deploy is longer.
const MAX_VALUE_LENGTH: usize = 1 << 16;

/// Replaces each `%name%` that has a value.
pub fn fill(devices: &mut [DeviceSpec], values: &FxHashMap<String, String>) {
    let blocks = devices
        .iter_mut()
        .flat_map(|own| &mut own.containers)
        .flat_map(|own| &mut own.network.blocks);
    for Parameter { value, .. } in blocks.flat_map(|own| &mut own.parameters) {
        let (mut filled, mut rest) = (String::new(), value.text.as_str());
        while let Some((before, after)) = rest.split_once('%')
            && filled.len() < MAX_VALUE_LENGTH
        {
            let known = after
                .split_once('%')
                .and_then(|(name, after)| Some((values.get(name)?.as_str(), after)));
            let (text, after) = known.unwrap_or(("%", after));
            filled.extend([before, text]);
            rest = after;
        }
        if !filled.is_empty() || rest.len() < value.text.len() {
            *value = parse_value(&(filled + rest), value.span.clone());
        }
    }
}
