//! Tables as Excel, pandas and R save them, in any locale.

use super::*;

const CLEAN: [[f64; 3]; 3] = [[5.1, 3.5, 1.0], [4.9, 1250.0, 0.0], [-6.25, 2.125, 1.0]];

fn values(text: &str, options: &str) -> Result<Vec<Vec<f64>>, String> {
    Ok(read_with(text, &[1, 3], options)?.0)
}

#[test]
fn a_table_saved_again_gives_the_same_samples() {
    let lines = |separator: &str, rows: [[&str; 3]; 3]| rows.map(|row| row.join(separator));
    let english = [["5.1", "3.5", "1"], ["4.9", "1250", "0"], ["-6.25", "2.125", "1"]];
    let pandas = [["5.1", "3.5", "True"], ["4.9", "1250.0", "False"], ["-6.25", "2.125", "True"]];
    let excel = [
        ["5.10", "3.50", "TRUE"],
        ["4.90", "\"1,250.00\"", "FALSE"],
        ["-6.25E+00", "2.125", "TRUE"],
    ];
    let german = [["5,1", "3,5", "WAHR"], ["4,9", "1.250,0", "FALSCH"], ["-6,25", "2,125", "WAHR"]];
    let french = [
        ["5,1", "3,5", "VRAI"],
        ["4,9", "1\u{202f}250", "FAUX"],
        ["\u{2212}6,25", "2,125", "VRAI"],
    ];
    let swiss = [["5.1", "3.5", "1"], ["4.9", "1’250", "0"], ["-6.25", "2.125", "1"]];
    let sheets =
        [["\"5,1\"", "\"3,5\"", "1"], ["\"4,9\"", "1250", "0"], ["\"-6,25\"", "\"2,125\"", "1"]];
    let locales = [
        (",", english),
        ("\t", english),
        (",", pandas),
        (",", excel),
        (";", german),
        ("\t", german),
        (";", french),
        (";", swiss),
        (",", sheets),
    ];
    // The header and the cells before and after each row, with | for the separator.
    let layouts: [(&str, [&str; 3], [&str; 3]); 14] = [
        ("", [""; 3], [""; 3]),
        ("a|b|c", [""; 3], [""; 3]),
        ("BMI|b|c", [""; 3], [""; 3]),
        ("0|1|2", [""; 3], [""; 3]),
        ("|a|b|c", ["17|", "4|", "9|"], [""; 3]),
        ("|0|1|2", ["0|", "1|", "2|"], [""; 3]),
        ("|Unnamed: 0|a|b|c", ["0|7|", "1|3|", "2|5|"], [""; 3]),
        ("\"\"|\"a\"|\"b\"|\"c\"", ["\"1\"|", "\"2\"|", "\"3\"|"], [""; 3]),
        ("\"a\"|\"b\"|\"c\"", ["\"12\"|", "\"2\"|", "\"30\"|"], [""; 3]),
        ("|Study of 2024|||\n||||\n|a|b|c|", ["|"; 3], ["|"; 3]),
        ("label|x|y|z", ["good|", "poor|", "average|"], [""; 3]),
        ("x|y|z|activity", [""; 3], ["|sit", "|sum", "|walk"]),
        (
            "name|city|a|b|c|kind|remark",
            ["#1|Bonn|", "#2|Lyon|", "#3|Bern|"],
            ["|x|fine", "|y|", "|z|late"],
        ),
        ("id|a|b|c|target\n|cm|cm|flag|class", ["7|", "3|", "5|"], ["|0", "|1", "|0"]),
    ];
    for (separator, rows) in locales {
        for (header, before, after) in layouts {
            let body = lines("|", rows).into_iter().enumerate();
            let body = body.map(|(at, line)| format!("{}{line}{}\n", before[at], after[at]));
            let text = format!("{header}\n{}", String::from_iter(body)).replace('|', separator);
            for text in [format!("\u{feff}{}", text.replace('\n', "\r\n")), text] {
                assert_eq!(values(&text, ""), Ok(CLEAN.map(Vec::from).into()), "{text}");
            }
        }
    }
}

/// All but the last are what pandas 3.1 writes.
#[test]
fn json_of_every_orient_gives_the_same_samples_and_labels() {
    for text in [
        r#"{"x":{"7":5.1,"3":4.9,"5":-6.25},"y":{"7":3.5,"3":1250.0,"5":2.125},"z":{"7":true,"3":false,"5":true},"label":{"7":2,"3":0,"5":1}}"#,
        r#"{"7":{"x":5.1,"y":3.5,"z":true,"label":2},"3":{"x":4.9,"y":1250.0,"z":false,"label":0},"5":{"x":-6.25,"y":2.125,"z":true,"label":1}}"#,
        r#"[{"x":5.1,"y":3.5,"z":true,"label":2},{"x":4.9,"y":1250.0,"z":false,"label":0},{"x":-6.25,"y":2.125,"z":true,"label":1}]"#,
        r#"{"columns":["x","y","z","label"],"index":[7,3,5],"data":[[5.1,3.5,true,2],[4.9,1250.0,false,0],[-6.25,2.125,true,1]]}"#,
        r#"{"schema":{"fields":[{"name":"index","type":"integer"},{"name":"x","type":"number"},{"name":"y","type":"number"},{"name":"z","type":"boolean"},{"name":"label","type":"integer"}],"primaryKey":["index"],"pandas_version":"1.4.0"},"data":[{"index":7,"x":5.1,"y":3.5,"z":true,"label":2},{"index":3,"x":4.9,"y":1250.0,"z":false,"label":0},{"index":5,"x":-6.25,"y":2.125,"z":true,"label":1}]}"#,
        r#"{"x": [5.1, 4.9, -6.25], "y": [3.5, 1250.0, 2.125], "z": [true, false, true], "label": [2, 0, 1]}"#,
        "{\"x\":5.1,\"y\":3.5,\"z\":true,\"label\":2}\n{\"x\":4.9,\"y\":1250.0,\"z\":false,\"label\":0}\n{\"x\":-6.25,\"y\":2.125,\"z\":true,\"label\":1}\n",
        r#"[{"x": 5.1, "y": 3.5, "z": 1, "label": 2}, {"label": 0, "z": 0, "y": 1250, "x": 4.9}, {"y": 2.125, "x": -6.25, "z": 1, "label": 1}]"#,
    ] {
        let expected = (CLEAN.map(Vec::from).into(), vec![Some(2), Some(0), Some(1)]);
        assert_eq!(read(text, &[1, 3]), Ok(expected), "{text}");
    }
}

#[test]
fn what_is_left_out_is_named() {
    for (text, rows, said) in [
        ("Results\na,b,c\n1,2,3", 1, "line 1 (above the samples)"),
        ("0,1,2\n12,40,7\n15,38,9", 2, "line 1 (a header)"),
        ("# made today\n1,2,3\n#4,5,6\n", 1, "a comment"),
        ("a,b,c\n1,2,3\n,,\n4,5,6", 2, "line 3 (no values)"),
        ("a,b,c\n1,2,3\na,b,c\n4,5,6", 2, "line 3 (the header again)"),
        ("id,a,b,c\n1,1,2,3\n2,4,5,6\nAverage,2.5,3.5,4.5", 2, "line 4 (totals), column \"id\""),
        ("name,a,b,c\nAl,1,2,3\nBo,4,5,6\nTotal,5,7,9", 2, "line 4 (below the samples)"),
        ("city,a,b,c\nBonn,1,2,3", 1, "column \"city\" (text)"),
        ("a,b,c,y\n1,2,3,0.5", 1, "column \"y\" (labels that are not class numbers)"),
        ("a,b,c,label\n1,2,3,5", 1, "column \"label\" as labels"),
        ("1\n2\n3", 1, "all 3 rows as one sample"),
    ] {
        let data = open(text, &[1, 3], "").unwrap();
        assert_eq!(data.count(), rows, "{text}");
        assert!(data.notes().iter().any(|note| note.contains(said)), "{text}: {:?}", data.notes());
    }
}

#[test]
fn a_missing_value_is_refused_wherever_it_stands() {
    for (text, place) in [
        ("a,b,c\nNA,NA,1.5\n5.1,3.5,1.4", "line 2, column 1 (a)"),
        ("a,b,c\nNA,NA,NA\n5.1,3.5,1.4\n1,2,3", "line 2, column 1"),
        ("a,b,c\n?,,\n5.1,3.5,1.4\n1,2,3", "line 2, column 1"),
        ("a,b,c\n1.5,,\n5.1,3.5,1.4", "line 2, column 2"),
        ("NA,NA,1.5\n5.1,3.5,1.4", "line 1, column 1"),
        ("1.5,,\n5.1,3.5,1.4", "line 1, column 2"),
        (",,1.5\n5.1,3.5,1.4", "line 1, column 1"),
        ("a,b,c\n1,2,3\n#DIV/0!,2,3", "line 3, column 1"),
        ("label,a,b,c\ngood,,,\npoor,1,2,3\nfair,1,2,3", "line 2, column 2"),
        ("a,b,c,label\n1,NA,3,0\n1,NA,3,1", "line 2, column 2"),
        (r#"[{"a": 1, "b": 2, "c": 3}, {"a": 1, "b": null, "c": 3}]"#, "record 2, column 2 (b)"),
        (r#"[{"a": 1, "b": 2, "c": 3}, {"a": 1, "c": 3}]"#, "record 2, column 2 (b)"),
    ] {
        let error = values(text, "").unwrap_err();
        assert!(error.contains(place), "{text}: {error}");
    }
}

#[test]
fn a_table_that_can_mean_two_things_is_refused_and_the_help_settles_it() {
    let square = r#"{"0":{"0":1,"1":2,"2":3},"1":{"0":4,"1":5,"2":6},"2":{"0":7,"1":8,"2":9}}"#;
    let graded = "grade,a,b,c\ngood,1,2,3\npoor,3,4,5\naverage,2,3,4";
    // The table, an option that the help names, and with it the count and the first sample.
    for (text, option, count, first) in [
        ("a;b;c\n1.250;3;4\n980;1;2", "--decimal comma", 2, [1250.0, 3.0, 4.0]),
        ("a;b;c\n1.250;3;4\n980;1;2", "--decimal point", 2, [1.25, 3.0, 4.0]),
        ("a;b;c\n1,250;3;4\n980;1;2", "--decimal point", 2, [1250.0, 3.0, 4.0]),
        ("a,b,c\n1.250,3,4\n980,1,2", "--decimal comma", 2, [1250.0, 3.0, 4.0]),
        ("1.250\t3\t4", "--decimal comma", 1, [1250.0, 3.0, 4.0]),
        ("1.250;3,5;4", "--decimal comma", 1, [1250.0, 3.5, 4.0]),
        ("\"1,250\",3.5,4", "--decimal point", 1, [1250.0, 3.5, 4.0]),
        ("0,1,2\n3,4,5\n6,7,8", "--header-rows 0", 3, [0.0, 1.0, 2.0]),
        ("0,1,2\n1,0,1\n2,2,0", "--header-rows 1", 2, [1.0, 0.0, 1.0]),
        ("0,1,2\n12,40,7\n0,1,2", "--header-rows 1", 2, [12.0, 40.0, 7.0]),
        ("2019,2020,2021\n12,40,7", "--header-rows 1", 1, [12.0, 40.0, 7.0]),
        ("1,2,3\n0.5,1.5,2.5", "--header-rows 1", 1, [0.5, 1.5, 2.5]),
        ("Runs\n400.5,401,401.5\n1,2,3\n2,1,3", "--header-rows 2", 2, [1.0, 2.0, 3.0]),
        (graded, "--footer-rows 0", 3, [1.0, 2.0, 3.0]),
        (graded, "--footer-rows 1", 2, [1.0, 2.0, 3.0]),
        ("age,bmi,bp,progress\n34,22.5,1.5,151.5", "--label-column", 1, [34.0, 22.5, 1.5]),
        ("34,22.5,1.5,151.5\n51,27.1,2.5,75.2", "--label-column", 2, [34.0, 22.5, 1.5]),
        ("x,y,z,mass\n1,2,3,0.5", "--label-column", 1, [1.0, 2.0, 3.0]),
        ("category,a,b,price\n1,2.5,3.5,9.5", "--label-column", 1, [1.0, 2.5, 3.5]),
        ("class,b,c\n1,2,3", "--label-column none", 1, [1.0, 2.0, 3.0]),
        ("a,b,c,age,label\n1,2,3,4,5", "--ignore-column", 1, [1.0, 2.0, 3.0]),
        (square, "--orient columns", 3, [1.0, 4.0, 7.0]),
        (square, "--orient index", 3, [1.0, 2.0, 3.0]),
    ] {
        let error = values(text, "").unwrap_err();
        assert!(
            error.split_once("help:").is_some_and(|it| it.1.contains(option)),
            "{text}: {error}"
        );
        let options = match option {
            "--label-column" => "--label-column last",
            "--ignore-column" => "--ignore-column age",
            option => option,
        };
        let rows = values(text, options).unwrap();
        assert_eq!((rows.len(), &rows[0][..]), (count, &first[..]), "{text} with {options}");
    }
}

#[test]
fn a_target_never_takes_the_place_of_a_feature() {
    for text in ["age,sex,bmi,price\n34,male,22.5,9.5", "a,b,c,price\n1,,3,9.5"] {
        assert!(values(text, "").unwrap_err().contains("it has 4 columns"), "{text}");
    }
    let error = values("sex,age,bmi,outcome\nmale,34,22.5,1", "").unwrap_err();
    assert!(error.contains("\"male\", which is not a number"), "{error}");
    assert!(values("a,b,c\n1,2,$3", "").unwrap_err().contains("\"$3\", which is not"));
    assert!(values("rent,b,c,price\n$3,1.5,2,4.5", "").unwrap_err().contains("it has 4 columns"));
    assert!(read("a,b\n1,2\n3,4", &[1, 4]).unwrap_err().contains("it has 2 columns"));
}

#[test]
fn one_column_with_decimal_commas_is_not_two() {
    assert_eq!(read("dose\n0,5\n1,25", &[1, 1]).unwrap().0, [[0.5], [1.25]]);
    assert!(read("0,5\n1,25", &[1, 1]).unwrap_err().contains("--decimal comma"));
    assert_eq!(read_with("0,5\n1,25", &[1, 1], "--decimal comma").unwrap().0, [[0.5], [1.25]]);
    assert_eq!(read("x,y\n0.5,3\n1.25,4", &[1, 1]).unwrap().0, [[0.5], [1.25]]);
}

#[test]
fn columns_go_by_name_once_their_names_are_known() {
    let folder = tempfile::tempdir().unwrap();
    let open = |second: &str| {
        let paths = ["first", "second"].map(|name| folder.path().join(name));
        std::fs::write(&paths[0], "a,b,c\n1,2,3").unwrap();
        std::fs::write(&paths[1], second).unwrap();
        let shapes = vec![InputShape::new("x", &[1, 3], Some(0), None)];
        Dataset::open(&paths, shapes, &Pixels::default(), &ReadOptions::default())
    };
    for text in [
        "c,age,b,a,price\n6,34,5,4,9.5",
        r#"[{"b": 5, "c": 6, "a": 4}]"#,
        "A,B,other\n4,5,6",
        "4,5,6",
    ] {
        let data = open(text).unwrap();
        assert_eq!(data.columns(), ["a", "b", "c"]);
        assert_eq!(data.sample(1).unwrap(), [[4.0, 5.0, 6.0]], "{text}");
    }
    let error = open("b,a,d\n5,4,6").unwrap_err().to_string();
    assert!(error.contains("the model's are a, b, c") && error.contains("it lacks c"), "{error}");
}
