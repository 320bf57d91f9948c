//! From a device's outline to its nodes.

use bumpless_model::DataType;
use bumpless_model::report::{PointStatus, Status};
use bumpless_model::supervision::{BlockOutline, Outline, PinKind};
use bumpless_opcua::value::Shape;
use opcua::types::ReferenceTypeId::{
    HasComponent, HasEncoding, HasNotifier, HasProperty, HasSubtype, Organizes,
};
use opcua::types::{
    Argument, DataTypeId, EnumValueType, ExtensionObject, NodeClass, NodeId, ObjectId,
    ObjectTypeId, QualifiedName, ReferenceTypeId, VariableTypeId, Variant,
};

use super::{Kind, Live, Node, Property, Tree};
use crate::opcua::board::{Entry, Offer};
use crate::opcua::method::{Method, arguments};
use crate::opcua::{LOCAL, MANAGER, OWN, events, figures, fordiac, manager, own, text_of, types};

const DEVICE: &str = "Manager.Device";
const BLOCK_TYPE: &str = "FunctionBlockType";

/// No path on a device has a colon.
pub fn object_type_id(name: &str) -> NodeId {
    own(format!("ObjectType:{name}"))
}

fn standard_nodes() -> [(NodeId, &'static str, NodeClass); 10] {
    use NodeClass::*;
    [
        (ObjectId::ObjectsFolder.into(), "Objects", Object),
        (ObjectId::Server.into(), "Server", Object),
        (ObjectTypeId::BaseObjectType.into(), "BaseObjectType", ObjectType),
        (ObjectTypeId::FolderType.into(), "FolderType", ObjectType),
        (ObjectTypeId::BaseEventType.into(), "BaseEventType", ObjectType),
        (ObjectTypeId::DataTypeEncodingType.into(), "DataTypeEncodingType", ObjectType),
        (VariableTypeId::PropertyType.into(), "PropertyType", VariableType),
        (VariableTypeId::BaseDataVariableType.into(), "BaseDataVariableType", VariableType),
        (DataTypeId::Structure.into(), "Structure", DataType),
        (DataTypeId::Enumeration.into(), "Enumeration", DataType),
    ]
}

impl Tree {
    pub fn new(outline: &Outline, status: &Status, points: &[PointStatus]) -> Self {
        let mut tree = Self { nodes: Default::default() };
        for (id, name, class) in standard_nodes() {
            tree.insert(id, name.into(), Kind::Standard(class));
        }
        tree.add_manager(status, points);
        tree.add_fordiac(outline);
        let base = ObjectTypeId::BaseObjectType.into();
        let [device, container, block] = ["DeviceType", "ContainerType", BLOCK_TYPE]
            .map(|name| tree.add_object_type(&base, name, name));
        let (objects, name) =
            (ObjectId::ObjectsFolder.into(), QualifiedName::new(OWN, &status.device));
        tree.add(&objects, Organizes, own(DEVICE), name, Kind::Object(device));
        for (name, blocks) in outline {
            tree.add_path(name, Kind::Object(container.clone()));
            tree.link(&own(DEVICE), HasComponent, &own(name));
            blocks.iter().for_each(|own| tree.add_block(name, own, &block));
        }
        tree
    }

    /// Returns whether it is new.
    fn insert(&mut self, id: NodeId, name: QualifiedName, kind: Kind) -> bool {
        let count = self.nodes.len();
        self.nodes.entry(id).or_insert(Node { name, kind, links: Vec::new() });
        self.nodes.len() > count
    }

    fn link(&mut self, from: &NodeId, kind: ReferenceTypeId, to: &NodeId) {
        if let Some((from, to)) = self.nodes.get_index_of(from).zip(self.nodes.get_index_of(to)) {
            self.nodes[from].links.push((kind, to, true));
            self.nodes[to].links.push((kind, from, false));
        }
    }

    /// Returns whether it is new.
    fn add(
        &mut self,
        parent: &NodeId,
        link: ReferenceTypeId,
        id: NodeId,
        name: QualifiedName,
        kind: Kind,
    ) -> bool {
        let is_new = self.insert(id.clone(), name, kind);
        if is_new {
            self.link(parent, link, &id);
        }
        is_new
    }

    /// Adds a node by its dotted path, and a plain object for each ancestor that is missing.
    fn add_path(&mut self, path: &str, kind: Kind) {
        let (above, name) = path.rsplit_once('.').unwrap_or(("", path));
        let (parent, link) = match above {
            "" => (ObjectId::ObjectsFolder.into(), Organizes),
            _ => (own(above), HasComponent),
        };
        let plain: NodeId = ObjectTypeId::BaseObjectType.into();
        if !self.nodes.contains_key(&parent) {
            self.add_path(above, Kind::Object(plain.clone()));
        }
        match self.nodes.get_mut(&own(path)) {
            Some(node) if matches!(&node.kind, Kind::Object(own) if *own == plain) => {
                node.kind = kind
            }
            Some(_) => {}
            None => _ = self.add(&parent, link, own(path), QualifiedName::new(OWN, name), kind),
        }
    }

    fn add_property(
        &mut self,
        owner: &NodeId,
        name: QualifiedName,
        data_type: DataTypeId,
        value: Variant,
    ) {
        let id = NodeId::new(
            owner.namespace,
            format!("{}.{}", text_of(owner, owner.namespace), name.name),
        );
        self.add(
            owner,
            HasProperty,
            id,
            name,
            Kind::Property(Box::new(Property { value, data_type })),
        );
    }

    fn add_object_type(&mut self, base: &NodeId, key: &str, name: &str) -> NodeId {
        let id = object_type_id(key);
        self.add(base, HasSubtype, id.clone(), QualifiedName::new(OWN, name), Kind::ObjectType);
        id
    }

    /// Several objects may share one.
    fn add_method(&mut self, object: &NodeId, id: NodeId, method: &'static Method) {
        if self.insert(
            id.clone(),
            QualifiedName::new(id.namespace, method.name),
            Kind::Method(method),
        ) {
            for (name, list) in
                [("InputArguments", method.inputs), ("OutputArguments", method.outputs)]
            {
                if !list.is_empty() {
                    self.add_property(&id, name.into(), DataTypeId::Argument, arguments(list));
                }
            }
        }
        self.link(object, HasComponent, &id);
    }

    pub fn add_entry(&mut self, Entry { id, parent, name, offer }: Entry) {
        let (link, kind) = match offer {
            Offer::Object(kind) => (Organizes, Kind::Object(kind.into())),
            Offer::Variable(shape, is_writable) => {
                (HasComponent, Kind::BoardVariable(shape, is_writable))
            }
            Offer::Method(_) => (HasComponent, Kind::BoardMethod),
        };
        self.add(&parent, link, id.clone(), name, kind);
        let Offer::Method([inputs, outputs]) = offer else { return };
        for (name, pin, shapes) in
            [("InputArguments", "RD", inputs), ("OutputArguments", "SD", outputs)]
        {
            let argument = |(number, shape): (usize, Shape)| {
                ExtensionObject::from_message(Argument {
                    name: format!("{pin}_{number}").into(),
                    data_type: shape.data_type.into(),
                    value_rank: types::rank(&shape.dimensions()),
                    array_dimensions: Some(shape.dimensions()),
                    ..Argument::default()
                })
            };
            let list: Vec<_> = (1..).zip(shapes).map(argument).collect();
            if !list.is_empty() {
                let property = Property { value: list.into(), data_type: DataTypeId::Argument };
                // The method's own identifier need not be a text.
                let own = NodeId::new(LOCAL, format!("{}.{name}", id.identifier));
                self.add(&id, HasProperty, own, name.into(), Kind::Property(Box::new(property)));
            }
        }
    }

    fn add_manager(&mut self, status: &Status, points: &[PointStatus]) {
        for (path, figure) in figures::all(status, points) {
            self.add_path(&path, Kind::Figure(figure));
        }
        self.link(&ObjectId::Server.into(), HasNotifier, &own(MANAGER));
        for method in &manager::METHODS {
            self.add_method(&own(MANAGER), own(format!("{MANAGER}.{}", method.name)), method);
        }
        for (name, fields) in events::TYPES {
            let id = self.add_object_type(&ObjectTypeId::BaseEventType.into(), name, name);
            for (field, data_type) in fields {
                self.add_property(&id, QualifiedName::new(OWN, *field), *data_type, Variant::Empty);
            }
        }
    }

    fn add_fordiac(&mut self, outline: &Outline) {
        let id = |text: &str| NodeId::new(LOCAL, text.to_owned());
        let name = |text: &str| QualifiedName::new(LOCAL, text);
        for own in [fordiac::DEVICE_TYPE, fordiac::RESOURCE_TYPE] {
            self.add(
                &ObjectTypeId::BaseObjectType.into(),
                HasSubtype,
                id(own),
                name(own),
                Kind::ObjectType,
            );
        }
        let (device, kind) = (id(fordiac::DEVICE), Kind::Object(id(fordiac::DEVICE_TYPE)));
        self.add(
            &ObjectId::ObjectsFolder.into(),
            Organizes,
            device.clone(),
            name(fordiac::DEVICE),
            kind,
        );
        fordiac::DEVICE_METHODS.iter().for_each(|own| self.add_method(&device, id(own.name), own));
        for (resource, _) in outline {
            let (object, kind) =
                (fordiac::resource_id(resource), Kind::Object(id(fordiac::RESOURCE_TYPE)));
            self.add(&device, Organizes, object.clone(), name(resource), kind);
            fordiac::RESOURCE_METHODS
                .iter()
                .for_each(|own| self.add_method(&object, id(own.name), own));
        }
    }

    fn add_block(&mut self, container: &str, block: &BlockOutline, base: &NodeId) {
        let (path, type_name) = (format!("{container}.{}", block.path), &block.type_name);
        let definition =
            self.add_object_type(base, &format!("{BLOCK_TYPE}:{type_name}"), type_name);
        self.add_path(&path, Kind::Object(definition));
        let has_qualifier = block.is_service && block.pins.iter().any(|pin| pin.name == "QO");
        for pin in &block.pins {
            let is_received =
                pin.kind == PinKind::Output && (pin.name == "IN" || pin.name.starts_with("RD_"));
            let live = Live {
                data_type: pin.data_type.clone(),
                kind: pin.kind,
                is_marked: pin.is_marked,
                qualifier: (has_qualifier && is_received).then(|| format!("{path}.QO").into()),
            };
            self.add_path(&format!("{path}.{}", pin.name), Kind::Live(live));
            self.add_data_type(&pin.data_type);
        }
    }

    fn add_data_type(&mut self, data_type: &DataType) {
        let named = types::shape(data_type).0;
        let base = match named {
            DataType::Enum(_) => DataTypeId::Enumeration,
            DataType::Struct(_) => DataTypeId::Structure,
            _ => return,
        };
        let (id, name) = (types::type_id(named), QualifiedName::new(OWN, named.to_string()));
        if !self.add(&base.into(), HasSubtype, id.clone(), name, Kind::DataType(named.clone())) {
            return;
        }
        if let DataType::Struct(structure) = named {
            let kind = Kind::Object(ObjectTypeId::DataTypeEncodingType.into());
            self.add(&id, HasEncoding, types::encoding_id(named), "Default Binary".into(), kind);
            structure.members.iter().for_each(|member| self.add_data_type(&member.data_type));
        }
        if let DataType::Enum(enumeration) = named {
            let values = enumeration.enumerators.iter().map(|(name, value)| {
                let (value, display_name) = ((*value).into(), name.as_str().into());
                ExtensionObject::from_message(EnumValueType {
                    value,
                    display_name,
                    ..Default::default()
                })
            });
            let values = values.collect::<Vec<_>>().into();
            self.add_property(&id, "EnumValues".into(), DataTypeId::EnumValueType, values);
        }
    }
}
