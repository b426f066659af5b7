<qgis version="3.22.0" styleCategories="Symbology">
  <renderer-v2 type="RuleRenderer">
    <rules key="root">
      <rule key="0" symbol="0" label="5.6 – 8.1" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &lt;= 8.1" />
      <rule key="1" symbol="1" label="8.1 – 10.4" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &gt; 8.1 AND coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &lt;= 10.4" />
      <rule key="2" symbol="2" label="10.4 – 11.1" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &gt; 10.4 AND coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &lt;= 11.1" />
      <rule key="3" symbol="3" label="11.1 – 13.2" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &gt; 11.1 AND coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &lt;= 13.2" />
      <rule key="4" symbol="4" label="13.2 – 17.0" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) &gt; 13.2" />
      <rule key="none" symbol="none" label="No data" filter="coalesce(attribute($currentfeature, 'est_2020'), attribute($currentfeature, 'y_estimate_2020')) IS NULL" />
    </rules>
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
      <symbol type="fill" name="none" alpha="1">
        <layer class="SimpleFill" enabled="1">
          <Option type="Map">
            <Option type="QString" name="color" value="140,140,140,255" />
            <Option type="QString" name="style" value="b_diagonal" />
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