{{- define "stillscene.labels" -}}
app.kubernetes.io/name: stillscene
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes the root context and a component's name, as does "stillscene.pod". */}}
{{- define "stillscene.selector" -}}
{{ include "stillscene.labels" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "stillscene.protocol" -}}
{{ if .Values.tlsSecret }}tls{{ else }}tcp{{ end }}
{{- end }}

{{- define "stillscene.scheduler" -}}
{{ include "stillscene.protocol" . }}://{{ .Release.Name }}-scheduler:8786
{{- end }}

{{/* A Deployment's selector and pod. It ends inside the container's env, which the caller continues. */}}
{{- define "stillscene.pod" -}}
{{- $root := first . }}
{{- $values := $root.Values }}
{{- $own := get $values (last .) -}}
selector:
  matchLabels: {{- include "stillscene.selector" . | nindent 4 }}
template:
  metadata:
    labels: {{- include "stillscene.selector" . | nindent 6 }}
  spec:
    # The links would set STILLSCENE_* and DASK_* variables, which are read as options.
    enableServiceLinks: false
    automountServiceAccountToken: false
    serviceAccountName: {{ $values.serviceAccountName | default "default" | quote }}
    imagePullSecrets: {{ toJson $values.image.pullSecrets }}
    nodeSelector: {{ toJson $own.nodeSelector }}
    tolerations: {{ toJson $own.tolerations }}
    # The API drains within 30 s.
    terminationGracePeriodSeconds: 40
    securityContext:
      runAsNonRoot: true
      runAsUser: 10001
      fsGroup: 10001
      seccompProfile: {type: RuntimeDefault}
    volumes:
      - {name: tmp, emptyDir: {}}
      {{- if eq (last .) "api" }}
      - {name: tokens, secret: {secretName: {{ quote $values.tokensSecret }}, defaultMode: 288}}
      {{- end }}
      {{- with $values.tlsSecret }}
      - {name: tls, secret: {secretName: {{ quote . }}, defaultMode: 288}}  # 0440
      {{- end }}
    containers:
      - name: {{ last . }}
        image: "{{ $values.image.repository }}:{{ $values.image.tag | default $root.Chart.AppVersion }}"
        resources: {{ toJson $own.resources }}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
        volumeMounts:
          - {name: tmp, mountPath: /tmp}
          {{- if eq (last .) "api" }}
          - {name: tokens, mountPath: /etc/stillscene-tokens, readOnly: true}
          {{- end }}
          {{- if $values.tlsSecret }}
          - {name: tls, mountPath: /etc/dask-tls, readOnly: true}
          {{- end }}
        env:
          - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          {{- if $values.tlsSecret }}
          - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
          - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/dask-tls/ca.crt}
          {{- range list "CLIENT" "SCHEDULER" "WORKER" }}
          - {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__CERT, value: /etc/dask-tls/tls.crt}
          - {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__KEY, value: /etc/dask-tls/tls.key}
          {{- end }}
          {{- end }}
{{- end }}

{{- define "stillscene.s3" -}}
- {name: AWS_REGION, value: {{ quote .Values.s3.region }}}
- {name: AWS_EC2_METADATA_DISABLED, value: "true"}
{{- with .Values.s3.endpoint }}
- {name: AWS_ENDPOINT_URL, value: {{ quote . }}}
{{- end }}
{{- with $secret := .Values.s3.keysSecret }}
{{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
- {name: {{ . }}, valueFrom: {secretKeyRef: {name: {{ quote $secret }}, key: {{ . }}}}}
{{- end }}
{{- end }}
{{- end }}

{{/* Dask's HTTP server is on the pod's loopback, out of the kubelet's reach. Takes its port. */}}
{{- define "stillscene.daskProbes" -}}
{{- range $probe, $failures := dict "startupProbe" 18 "livenessProbe" 6 }}
{{ $probe }}:
  exec:
    command: [python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:{{ $ }}/health')"]
  periodSeconds: 10
  timeoutSeconds: 8
  failureThreshold: {{ $failures }}
{{- end }}
{{- end }}
