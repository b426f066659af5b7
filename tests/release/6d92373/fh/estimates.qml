<qgis version="3.22.0" styleCategories="Symbology">
  <renderer-v2 type="graduatedSymbol" attr="y_estimate" graduatedMethod="GraduatedColor">
    <ranges>
      <range lower="8.0" upper="9.8" symbol="0" label="8.0 – 9.8" render="true" />
      <range lower="9.8" upper="11.6" symbol="1" label="9.8 – 11.6" render="true" />
      <range lower="11.6" upper="13.1" symbol="2" label="11.6 – 13.1" render="true" />
      <range lower="13.1" upper="13.8" symbol="3" label="13.1 – 13.8" render="true" />
      <range lower="13.8" upper="17.0" symbol="4" label="13.8 – 17.0" render="true" />
    </ranges>
    <symbols>
      <symbol type="fill" name="0" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="244,251,192,255" />
            <Option type="QString" name="style" value="solid" />
            <Option type="QString" name="outline_color" value="90,90,90,255" />
            <Option type="QString" name="outline_width" value="0.12" />
            <Option type="QString" name="outline_width_unit" value="MM" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="1" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="187,228,181,255" />
            <Option type="QString" name="style" value="solid" />
            <Option type="QString" name="outline_color" value="90,90,90,255" />
            <Option type="QString" name="outline_width" value="0.12" />
            <Option type="QString" name="outline_width_unit" value="MM" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="2" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="82,188,194,255" />
            <Option type="QString" name="style" value="solid" />
            <Option type="QString" name="outline_color" value="90,90,90,255" />
            <Option type="QString" name="outline_width" value="0.12" />
            <Option type="QString" name="outline_width_unit" value="MM" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="3" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="30,131,186,255" />
            <Option type="QString" name="style" value="solid" />
            <Option type="QString" name="outline_color" value="90,90,90,255" />
            <Option type="QString" name="outline_width" value="0.12" />
            <Option type="QString" name="outline_width_unit" value="MM" />
          </Option>
        </layer>
      </symbol>
      <symbol type="fill" name="4" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="36,60,152,255" />
            <Option type="QString" name="style" value="solid" />
            <Option type="QString" name="outline_color" value="90,90,90,255" />
            <Option type="QString" name="outline_width" value="0.12" />
            <Option type="QString" name="outline_width_unit" value="MM" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <layerGeometryType>2</layerGeometryType>
</qgis>