<?xml version="1.0"?>
<opencv_storage>
<K1 type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    400. 0. 203. 0. 404. 176. 0. 0. 1.</data></K1>
<D1 type_id="opencv-matrix">
  <rows>1</rows>
  <cols>5</cols>
  <dt>d</dt>
  <data>
    -0.14999999999999999 0. 0. 0. 0.</data></D1>
<K2 type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    400. 0. 203. 0. 404. 176. 0. 0. 1.</data></K2>
<D2 type_id="opencv-matrix">
  <rows>1</rows>
  <cols>5</cols>
  <dt>d</dt>
  <data>
    -0.14999999999999999 0. 0. 0. 0.</data></D2>
<R type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    0.99391398973624168 -0.03392106897567173 0.1048062120588944
    0.035746872054799254 0.99923924871703018 -0.015591182178490226
    -0.10419761103251857 0.019242788336745264 0.99437044050602352</data></R>
<T type_id="opencv-matrix">
  <rows>3</rows>
  <cols>1</cols>
  <dt>d</dt>
  <data>
    -50.188852483262764 -5.6907535045371418 -0.83331324475719382</data></T>
<time>"Mon 12:30: noon"</time>
<image_width>400</image_width>
<image_height>360</image_height>
<map type_id="opencv-matrix">
  <rows>2</rows>
  <cols>2</cols>
  <dt>"2s"</dt>
  <data>
    0 0 0 0 0 0 0 0</data></map>
</opencv_storage>
