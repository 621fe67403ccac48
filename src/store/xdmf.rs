//! XDMF descriptions of the HDF5 files, for ParaView.

use std::f64::consts::PI;
use std::path::Path;

use html_escape::encode_quoted_attribute;

use super::field::Content;
use crate::particles::Dataset;

fn document(grids: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Xdmf Version=\"2.0\">\n<Domain>\n{grids}</Domain>\n</Xdmf>\n")
}

pub fn field(path: &Path, content: &Content, cell: f64, real_bytes: usize) -> String {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    // XDMF lists the axes slowest first.
    let list = |of_axis: &dyn Fn(usize) -> String| [2, 1, 0].map(of_axis).join(" ");
    let counts = list(&|axis| content.points[axis].count.to_string());
    let origin = list(&|axis| (cell * content.points[axis].first as f64).to_string());
    let spacing = list(&|axis| (cell * content.points[axis].stride as f64).to_string());
    let mut text = format!(
        r#"<Grid Name="flow" GridType="Collection" CollectionType="Temporal">
<Grid Name="box" GridType="Uniform">
  <Time Value="{:?}"/>
  <Topology TopologyType="3DCoRectMesh" Dimensions="{counts}"/>
  <Geometry GeometryType="ORIGIN_DXDYDZ">
    <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{origin}</DataItem>
    <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{spacing}</DataItem>
  </Geometry>
"#,
        content.time.unwrap_or(0.0)
    );
    for (name, quantity) in &content.quantities {
        let (kind, last) = if quantity.components() > 1 { ("Vector", " 3") } else { ("Scalar", "") };
        let (name, file) = (encode_quoted_attribute(name), encode_quoted_attribute(&file));
        text += &format!(
            r#"  <Attribute Name="{name}" AttributeType="{kind}" Center="Node">
    <DataItem Format="HDF" NumberType="Float" Precision="{real_bytes}" Dimensions="{counts}{last}">{file}:/{name}</DataItem>
  </Attribute>
"#
        );
    }
    document(&(text + "</Grid>\n</Grid>\n"))
}

/// One time of a population: a row of a segment file.
pub struct Frame {
    pub time: f64,
    pub file: String,
    pub row: usize,
    pub capacity: usize,
}

/// x mod 2π, which XDMF lacks, is π + 2 atan(tan((x − π)/2)). So the folded positions need not be stored.
fn folded(positions: &str, count: u64) -> String {
    format!(
        r#"<DataItem ItemType="Function" Function="{PI} + 2 * atan(tan(($0 - {PI}) / 2))" Dimensions="{count} 3">{positions}</DataItem>"#
    )
}

/// A population through time. The datasets are vectors or numbers, and the first is the position.
pub fn population(
    name: &str,
    count: u64,
    datasets: &[&Dataset],
    frames: impl Iterator<Item = Frame>,
    in_box: bool,
) -> String {
    let name = encode_quoted_attribute(name);
    let mut text = format!("<Grid Name=\"{name}\" GridType=\"Collection\" CollectionType=\"Temporal\">\n");
    for Frame { time, file, row, capacity } in frames {
        let slab = |dataset: &Dataset| {
            let (name, axes) = (&dataset.name, 2 + dataset.shape.len());
            let [start, stride, last] = if axes == 3 { [" 0", " 1", " 3"] } else { [""; 3] };
            format!(
                r#"<DataItem ItemType="HyperSlab" NumberType="Float" Precision="8" Dimensions="{count}{last}"><DataItem Format="XML" NumberType="Int" Precision="8" Dimensions="3 {axes}">{row} 0{start} 1 1{stride} 1 {count}{last}</DataItem><DataItem Format="HDF" NumberType="Float" Precision="8" Dimensions="{capacity} {count}{last}">{file}:/{name}</DataItem></DataItem>"#
            )
        };
        text += &format!(
            "<Grid Name=\"{name}\" GridType=\"Uniform\">\n  <Time Value=\"{time:?}\"/>\n  <Topology TopologyType=\"Polyvertex\" NumberOfElements=\"{count}\" NodesPerElement=\"1\"/>\n  <Geometry GeometryType=\"XYZ\">{}</Geometry>\n",
            if in_box { folded(&slab(datasets[0]), count) } else { slab(datasets[0]) }
        );
        for dataset in &datasets[1..] {
            let (name, kind) = (&dataset.name, if dataset.shape.is_empty() { "Scalar" } else { "Vector" });
            text += &format!(
                "  <Attribute Name=\"{name}\" AttributeType=\"{kind}\" Center=\"Node\">{}</Attribute>\n",
                slab(dataset)
            );
        }
        text += "</Grid>\n";
    }
    text + "</Grid>\n"
}

pub fn particles(populations: impl Iterator<Item = String>) -> String {
    document(&populations.collect::<String>())
}
