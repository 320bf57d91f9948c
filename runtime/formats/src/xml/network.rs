//! Networks of blocks and sub-applications.

use bumpless_model::Network;
use bumpless_model::block::Interface;
use bumpless_model::network::{Connection, Instance, Parameter, SubApplication};
use bumpless_model::st::{Attribute, Name, attribute};
use rustc_hash::{FxHashMap, FxHashSet};

use super::reader::{Element, Reader, attributes, child, children, is, text};
use crate::{MAX_SUB_APPLICATION_DEPTH, codes};

/// EcoStruxure names a block or a pin by its `ID`, after this mark. A block type has an attribute
/// for each such pin, so that [`crate::flatten`] can put in the names from other files.
pub const PIN_ID_MARK: char = '$';

const CONNECTIONS: [&str; 3] = ["EventConnections", "DataConnections", "AdapterConnections"];

impl Reader<'_> {
    /// The network inside a type or a sub-application.
    pub fn inner_network(
        &mut self,
        owner: Element<'_>,
        interface: &Interface,
        pin_ids: &[Attribute],
    ) -> Option<Network> {
        let element = child(owner, "FBNetwork").or_else(|| child(owner, "SubAppNetwork"))?;
        let mut network = self.network(element, pin_ids);
        // Some versions list the adapters among the blocks, to store where they are drawn.
        let adapters: FxHashSet<_> =
            interface.adapters.iter().map(|own| (&own.name.text, &own.type_name.text)).collect();
        let is_adapter =
            |block: &Instance| adapters.contains(&(&block.name.text, &block.type_name.text));
        network.blocks.retain(|block| !is_adapter(block));
        Some(network)
    }

    pub fn network(&mut self, element: Element<'_>, pin_ids: &[Attribute]) -> Network {
        self.check_children(element, &[&["FB", "SubApp"][..], &CONNECTIONS].concat());
        let mut network = Network::default();
        let mut ids: FxHashMap<_, _> =
            pin_ids.iter().map(|own| (&own.name[1..], own.value.as_str())).collect();
        for member in element.children().filter(|own| is(*own, "FB") || is(*own, "SubApp")) {
            ids.extend(text(member, "ID").zip(text(member, "Name")));
            if is(member, "FB") || text(member, "Type").is_some() {
                network.blocks.push(self.instance(member));
            } else {
                network.sub_applications.extend(self.sub_application(member));
            }
        }
        for list in CONNECTIONS {
            for connection in self.listed(element, list, &["Connection"]) {
                network.connections.extend(self.connection(connection, &ids));
            }
        }
        network
    }

    fn instance(&mut self, element: Element<'_>) -> Instance {
        let mut type_name = self.type_name(element);
        configure(&mut type_name, &attributes(element));
        let (name, parameters) = (self.name(element, "Name"), self.instance_parameters(element));
        Instance { name, type_name, scope: self.scope.clone(), parameters }
    }

    /// A parameter without a value is only there to carry attributes.
    fn instance_parameters(&mut self, element: Element<'_>) -> Vec<Parameter> {
        self.check_children(element, &["Parameter", "SubAppInterfaceList", "SubAppNetwork"]);
        let parameter =
            |own| Some(Parameter { value: self.value(own, "Value")?, pin: self.name(own, "Name") });
        children(element, "Parameter").filter_map(parameter).collect()
    }

    fn sub_application(&mut self, element: Element<'_>) -> Option<SubApplication> {
        let name = self.short_name(element);
        if self.depth == MAX_SUB_APPLICATION_DEPTH {
            let message =
                format!("sub-applications nest more than {MAX_SUB_APPLICATION_DEPTH} deep");
            self.error(codes::LIMIT, &name.span, message, "nest fewer");
            return None;
        }
        let (interface, pin_ids) = self.interface(element);
        self.depth += 1;
        let network = self.inner_network(element, &interface, &pin_ids).unwrap_or_default();
        self.depth -= 1;
        Some(SubApplication {
            name,
            interface,
            network,
            parameters: self.instance_parameters(element),
        })
    }

    fn connection(
        &mut self,
        element: Element<'_>,
        ids: &FxHashMap<&str, &str>,
    ) -> Option<Connection> {
        let ends = ["Source", "Destination"].map(|end| Some(named_end(text(element, end)?, ids)));
        let [Some(mut source), Some(destination)] = ends else {
            // 4diac IDE saves these after a pin is deleted, and does not deploy them.
            let message = "this connection lacks an end, and is skipped".into();
            self.warn(codes::LOOSE_CONNECTION, element, message, "draw it again, or remove it");
            return None;
        };
        if attribute(&attributes(element), "Negated")
            .is_some_and(|own| own.eq_ignore_ascii_case("true"))
        {
            source += ".NOT";
        }
        Some(Connection { source, destination, span: self.span(element) })
    }
}

/// Puts in the name for an `ID`. The pin after a block's `ID` keeps the mark.
fn named_end(written: &str, ids: &FxHashMap<&str, &str>) -> String {
    let Some(marked) = written.strip_prefix(PIN_ID_MARK) else { return written.to_owned() };
    let name = |id| ids.get(id).copied().unwrap_or(id);
    match marked.split_once('.') {
        Some((block, pin)) => format!("{}.{PIN_ID_MARK}{pin}", name(block)),
        None => name(marked).to_owned(),
    }
}

/// Moves what configures a generic block from the instance's attributes into its type's name.
fn configure(type_name: &mut Name, attributes: &[Attribute]) {
    let data_type = match type_name.text.rsplit("::").next().unwrap_or_default() {
        "STRUCT_MUX" | "STRUCT_DEMUX" => attribute(attributes, "StructuredType"),
        "F_MOVE" => attribute(attributes, "DataType"),
        _ => None,
    };
    if let Some(data_type) = data_type.filter(|own| !own.is_empty() && !own.starts_with("ANY")) {
        type_name.text += &format!("_1{data_type}");
    }
    // EcoStruxure has `ADD_<hex>` with `Runtime.Standard#CNT:=2;IN${CNT}:LREAL` for `ADD_2`.
    let generic = attribute(attributes, "Configuration.GenericFBType.InterfaceParams");
    let count =
        generic.and_then(|own| own.split_once("#CNT:=")?.1.split(';').next()?.parse::<u16>().ok());
    if let Some((count, (stem, _))) = count.zip(type_name.text.rsplit_once('_')) {
        type_name.text = format!("{stem}_{count}");
    }
}
