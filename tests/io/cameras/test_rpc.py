import re
from contextlib import closing

import numpy as np
import pytest
import rasterio.shutil
from camera_files import CAMERA, FORMS, camera_of, geom, moved, rpc_text
from files import UTM, damaged, opened, pixels, write_raster
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from rasterio.rpc import RPC
from rasterio.transform import Affine, RPCTransformer

from napari_acbm import InputError, read_image
from napari_acbm.io.cameras._rpc import read_rpc

WRITERS = {
    "a.tif": write_raster,
    "a.png": lambda path, image: Image.fromarray(image).save(path),
    "a.npy": np.save,
}


def beside(folder, name, text, **profile):
    (folder / name).write_text(text)
    return write_raster(folder / "a.tif", pixels(), **profile)


def pixel_of(camera):
    """Where GDAL sees a point on the ground, from the image's corner."""
    with closing(RPCTransformer(RPC(**camera))) as transformer:
        return np.array(transformer.rowcol(-5.2505, 44.1253, 900, op=float))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("image", WRITERS)
def test_every_form_is_found_beside_any_image(tmp_path, form, image):
    WRITERS[image](tmp_path / image, pixels())
    (tmp_path / form).write_text(FORMS[form])
    assert camera_of(read_image(tmp_path / image)) == CAMERA


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_is_read_under_any_name_as_windows_saves_it(tmp_path, form, encoding):
    (tmp_path / "camera").write_text(FORMS[form], encoding, newline="\r\n")
    path = write_raster(tmp_path / "a.tif", pixels(), rpcs=RPC(**moved(9, 9)))
    raster = read_image(path, rpc=tmp_path / "camera")
    assert camera_of(raster) == CAMERA
    assert RPC(**raster.georeference["rpc"]).to_dict() == raster.georeference["rpc"]


@pytest.mark.parametrize("option", [{}, {"rpb": "yes"}, {"rpctxt": "yes"}])
def test_what_gdal_writes_and_values_in_memory(tmp_path, option):
    path = write_raster(tmp_path / "a.tif", pixels(), rpcs=RPC(**CAMERA), **option)
    other = write_raster(tmp_path / "b.tif", pixels())
    assert camera_of(read_image(path)) == CAMERA
    assert read_image(other).camera() is None
    for camera in (path, CAMERA, RPC(**CAMERA), RPC(**CAMERA).to_gdal()):
        assert camera_of(read_image(other, rpc=camera)) == CAMERA


def test_the_older_order_of_terms(tmp_path):
    (tmp_path / "a.geom").write_text(geom().replace("format:  B", "format:  A"))
    in_a = "1 L P H LP LH PH LPH LL PP HH LLL LLP LLH LPP PPP PPH LHH PHH HHH"
    in_b = "1 L P H LP LH PH LL PP HH LPH LLL LPP LHH LLP PPP PHH LLH PPH HHH"
    found = dict(zip(in_b.split(), read_rpc(tmp_path / "a.geom")["line_num_coeff"], strict=True))
    assert found == dict(zip(in_a.split(), CAMERA["line_num_coeff"], strict=True))


@pytest.mark.parametrize("form", ["a.geom", "a.RPB", "RPC_a.XML"])
@pytest.mark.parametrize("step", [1, 4])
def test_a_crop_keeps_its_offset_in_the_geotransform(tmp_path, form, step):
    path = beside(tmp_path, form, FORMS[form], transform=Affine(step, 0, 30, 0, step, 20))
    expected = (pixel_of(CAMERA) - (20, 30)) / step
    assert pixel_of(read_image(path).camera()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("option", [{}, {"rpb": "yes"}])
def test_a_camera_that_was_cropped_with_its_image_is_not_moved_again(tmp_path, option):
    crop = {"transform": Affine.translation(30, 20), "rpcs": RPC(**moved(20, 30))}
    path = write_raster(tmp_path / "a.tif", pixels(), **crop, **option)
    assert camera_of(read_image(path)) == moved(20, 30)


def test_a_vrt_keeps_its_own_camera_beside_that_of_its_source(tmp_path):
    rasterio.shutil.copy(beside(tmp_path, "a.RPB", FORMS["a.RPB"]), tmp_path / "a.vrt", "VRT")
    with opened(tmp_path / "a.vrt", mode="r+") as dataset:
        dataset.rpcs = RPC(**moved(20, 30))
    assert camera_of(read_image(tmp_path / "a.vrt")) == moved(20, 30)


def test_a_place_on_a_map_is_no_crop(tmp_path):
    assert camera_of(read_image(beside(tmp_path, "a.geom", geom(), **UTM))) == CAMERA


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.rpc", rpc_text()[:-400], "SAMP_DEN_COEFF has [0-9] values"),
        ("a.rpc", rpc_text().replace("44.1250", "44,1250"), "LAT_OFF is .*not a plain number"),
        ("a.rpc", rpc_text().replace("44.1250", "94.1250"), "no place on Earth"),
        ("a.rpc", rpc_text() + "\nLINE_OFF: 3", "LINE_OFF is given twice"),
        ("a.geom", geom().replace("500.0", "0"), "HEIGHT_SCALE is 0"),
        ("a.RPB", "", "holds no RPC camera"),
        ("RPC_a.XML", FORMS["RPC_a.XML"][:900], "cannot be read"),
    ],
    ids=["cut", "comma", "latitude", "twice", "scale", "empty", "xml"],
)
def test_a_damaged_camera_is_named_only_when_it_is_needed(tmp_path, name, text, cause):
    raster = read_image(beside(tmp_path, name, text))
    assert raster.georeference is None
    assert np.array_equal(raster, pixels())
    with pytest.raises(InputError, match=f"{re.escape(name)}.*{cause}"):
        raster.camera()
    with pytest.raises(InputError, match=re.escape(name)):
        read_image(raster.path, rpc=tmp_path / name)


def test_other_side_files_are_no_damaged_cameras(tmp_path):
    (tmp_path / "a.geom").write_text("type: ossimUtmProjection")
    assert read_image(beside(tmp_path, "a.xml", "<notes>")).camera() is None


def test_a_camera_is_no_image(tmp_path):
    beside(tmp_path, "a.geom", geom())
    with pytest.raises(InputError, match="is a camera, not an image"):
        read_image(tmp_path / "a.geom")


@given(st.sampled_from(list(FORMS.values())).flatmap(lambda text: damaged(text.encode())))
def test_damage_gives_a_whole_camera_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged camera"
    path.write_bytes(content)
    try:
        assert np.isfinite(np.hstack([read_rpc(path)[name] for name in CAMERA])).sum() == 90
    except InputError as error:
        assert path.name in str(error)


def test_real_cameras_agree_with_gdal_and_with_each_other(data, tmp_path):
    names = {"rpc_WV3.xml": "a.XML", "rpc_IKONOS.txt": "b_RPC.TXT", "rpc_SPOT6.xml": "RPC_c.XML"}
    for (real, name), image in zip(names.items(), ["a", "b", "IMG_c_R1C1"], strict=True):
        (tmp_path / name).write_bytes((data / "rpc_forms" / real).read_bytes())
        with opened(write_raster(tmp_path / f"{image}.TIF", pixels())) as dataset:
            known = dataset.rpcs.to_dict()
        found = read_rpc(tmp_path / name)
        assert all(found[key] == known[key] for key in CAMERA)
    for side in ("left", "right"):
        crop, tagged = (data / "ventoux_raw" / f"{side}_image{end}.tif" for end in ("", "_rpc"))
        assert camera_of(read_image(crop)) == camera_of(read_image(tagged))
    assert all(read_image(crop, rpc=file).camera() for file in (data / "rpc_forms").iterdir())
