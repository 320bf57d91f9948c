//! Events, variables and adapters.

use bumpless_model::block::{AdapterPin, AdapterRole, Event, Interface, RECONFIGURATION_EVENT};
use bumpless_model::rfb::mark_datum;
use bumpless_model::st::{Attribute, Direction, Name, TypeSpec, Variable, attribute};
use bumpless_model::{DataType, Generic};

use super::network::PIN_ID_MARK;
use super::reader::{Element, Reader, attributes, child, children, is, text};

#[rustfmt::skip]
const LISTS: [&str; 11] = [
    "EventInputs", "EventOutputs", "SubAppEventInputs", "SubAppEventOutputs", "InputVars",
    "OutputVars", "InOutVars", "Plugs", "Sockets", "AdapterInputs", "AdapterOutputs",
];

const EVENTS: [&str; 4] = ["Event", "SubAppEvent", "StandardEvent", "ReconfigurationEvent"];
const VARIABLES: [&str; 4] =
    ["VarDeclaration", "SubrangeVarDeclaration", "FB", "ReconfigurationData"];

impl Reader<'_> {
    /// The interface of a type or a sub-application, and its pins' names by their marked `ID`.
    pub fn interface(&mut self, owner: Element<'_>) -> (Interface, Vec<Attribute>) {
        let Some(list) =
            child(owner, "InterfaceList").or_else(|| child(owner, "SubAppInterfaceList"))
        else {
            return Default::default();
        };
        self.check_children(list, &LISTS);
        let interface = Interface {
            event_inputs: self.events(list, ["EventInputs", "SubAppEventInputs"]),
            event_outputs: self.events(list, ["EventOutputs", "SubAppEventOutputs"]),
            inputs: self.variables(list, "InputVars"),
            outputs: self.variables(list, "OutputVars"),
            in_outs: self.variables(list, "InOutVars"),
            adapters: [
                self.adapters(list, AdapterRole::Plug),
                self.adapters(list, AdapterRole::Socket),
            ]
            .concat(),
        };
        let pin_id = |pin| {
            Some(Attribute {
                name: format!("{PIN_ID_MARK}{}", text(pin, "ID")?),
                value: text(pin, "Name")?.into(),
            })
        };
        (interface, list.children().flat_map(|pins| pins.children()).filter_map(pin_id).collect())
    }

    fn events(&mut self, parent: Element<'_>, lists: [&str; 2]) -> Vec<Event> {
        let elements = lists.map(|list| self.listed(parent, list, &EVENTS)).concat();
        elements.into_iter().map(|element| self.event(element)).collect()
    }

    fn event(&mut self, element: Element<'_>) -> Event {
        self.check_children(element, &["With"]);
        let type_name = text(element, "Type").filter(|own| !own.eq_ignore_ascii_case("Event"));
        let type_name =
            is(element, "ReconfigurationEvent").then_some(RECONFIGURATION_EVENT).or(type_name);
        Event {
            name: self.name(element, "Name"),
            type_name: type_name.map(str::to_owned),
            with: children(element, "With").map(|with| self.name(with, "Var")).collect(),
            attributes: attributes(element),
        }
    }

    fn adapters(&mut self, parent: Element<'_>, role: AdapterRole) -> Vec<AdapterPin> {
        // The second names are those in EcoStruxure's composites.
        let lists = match role {
            AdapterRole::Plug => ["Plugs", "AdapterOutputs"],
            AdapterRole::Socket => ["Sockets", "AdapterInputs"],
        };
        let elements = lists
            .map(|list| self.listed(parent, list, &["AdapterDeclaration", "Adapter"]))
            .concat()
            .into_iter();
        elements
            .map(|own| AdapterPin {
                name: self.name(own, "Name"),
                type_name: self.type_name(own),
                role,
            })
            .collect()
    }

    /// The `Type`, in the element's `Namespace` if it has one.
    pub fn type_name(&mut self, element: Element<'_>) -> Name {
        let mut name = self.name(element, "Type");
        qualify(&mut name, element);
        name
    }

    /// The variables and inner blocks in the lists of this name.
    pub fn variables(&mut self, parent: Element<'_>, list: &str) -> Vec<Variable> {
        let elements = self.listed(parent, list, &VARIABLES);
        elements.into_iter().map(|element| self.variable(element)).collect()
    }

    /// The variables that stand in no list.
    pub fn own_variables(&mut self, parent: Element<'_>) -> Vec<Variable> {
        children(parent, "VarDeclaration").map(|element| self.variable(element)).collect()
    }

    pub fn parameters(&mut self, parent: Element<'_>) -> Vec<(Direction, Variable)> {
        let lists = [
            ("InputVars", Direction::Input),
            ("OutputVars", Direction::Output),
            ("InOutVars", Direction::InOut),
        ];
        let read = |(list, direction)| {
            self.variables(parent, list).into_iter().map(move |own| (direction, own))
        };
        lists.into_iter().flat_map(read).collect()
    }

    fn variable(&mut self, element: Element<'_>) -> Variable {
        // A function's result is an output without a name.
        let is_result =
            is(element.document().root_element(), "Function") && text(element, "Name").is_none();
        let name = if is_result { Name::default() } else { self.name(element, "Name") };
        let mut type_spec = self.type_spec(element, "Type");
        if let TypeSpec::Named(base) = &type_spec
            && is(element, "SubrangeVarDeclaration")
        {
            type_spec = self.subrange(element, base.clone()).unwrap_or(type_spec);
        }
        if let TypeSpec::Named(own) = &mut type_spec
            && DataType::from_name(&own.text).is_none()
            && Generic::from_name(&own.text).is_none()
        {
            qualify(own, element);
        }
        // Old tools write 0 for a scalar.
        let size = self.excerpt(element, "ArraySize").filter(|size| size.text().trim() != "0");
        let dimensions =
            size.and_then(|size| self.parse(&size, |parser| parser.nested(|own| own.dimensions())));
        if let Some(dimensions) = dimensions {
            type_spec = TypeSpec::Array { dimensions, element: type_spec.into() };
        }
        let attributes = attributes(element);
        let retain =
            attribute(&attributes, "Retain").is_some_and(|own| own.eq_ignore_ascii_case("RETAIN"));
        let mut variable = Variable {
            name,
            type_spec,
            initial: self.value(element, "InitialValue"),
            constant: false,
            retain,
            attributes,
        };
        if is(element, "ReconfigurationData") {
            mark_datum(&mut variable);
        }
        variable
    }

    pub fn type_spec(&mut self, element: Element<'_>, attribute: &str) -> TypeSpec {
        let written = self.excerpt(element, attribute);
        let parsed = written
            .and_then(|text| self.parse(&text, |parser| parser.nested(|own| own.type_spec())));
        parsed.unwrap_or_else(|| TypeSpec::Named(self.name(element, attribute)))
    }
}

fn qualify(name: &mut Name, element: Element<'_>) {
    if let Some(namespace) = text(element, "Namespace") {
        name.text = format!("{}::{name}", namespace.replace('.', "::"));
    }
}
